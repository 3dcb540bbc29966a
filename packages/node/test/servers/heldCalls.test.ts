/** Concats and touches take several round trips, to protect a lease. These tests change the item between them. */
import { NodeMemcached } from "@effect-memcached/node"
import { assert } from "@effect/vitest"
import { Effect, Exit, Fiber, Option, Scope } from "effect"
import {
  all,
  behindProxy,
  connect,
  eventually,
  failsWith,
  gives,
  holds,
  live,
  memcached,
  misses,
  onTestClock,
  range,
  raw,
  start,
  testMillisOf,
  whileTimePasses
} from "../support/fixtures.ts"
import { lookalike, lookalikes } from "../support/lookalikes.ts"
import { smallItemArgs } from "../support/processes.ts"

/** Has the server run quiet commands just before each write of the client's that matches. */
const before = (proxy, pattern: RegExp, commands: string, times = 1) => {
  proxy.faults.request = (chunk) => (pattern.test(String(chunk)) && times-- > 0 ? commands + chunk : chunk)
}

const ttlOf = (server, key) => Effect.map(raw(server, `mg ${key} t\r\n`), (line) => Number(/t(-?\d+)/.exec(line)![1]))

live("a concat whose item gives way to a lease after the peek is a miss, and ends the lease", function* () {
  const { client, proxy, server } = yield* behindProxy()
  proxy.faults.delayMillis = 300
  const appending = yield* start(client.append("a", "fragment"))
  yield* eventually(Effect.sync(() => assert.isNotEmpty(proxy.requests)))
  yield* Effect.sleep(50)
  yield* raw(server, "delete a\r\nmg a N30\r\n")
  yield* gives(Fiber.join(appending), false)
  yield* gives(raw(server, "mg a s\r\n"), "EN\r\n")
})

live("a concat that other writers keep overtaking is made all the same, once", function* () {
  const { client, proxy } = yield* behindProxy()
  before(proxy, /^ms a .* C\d/, "ms a 1 MA q\r\n.\r\n", Infinity)
  yield* gives(client.append("a", "!"), true)
  assert.match(Option.getOrThrow(yield* client.get("a")), /^value of a\.+!$/)
})

live("an unguarded concat takes back its fragment, and nothing else", function* () {
  const proxy = yield* lookalike([...lookalikes["the built-in proxy"]])
  const client = yield* connect({ servers: proxy.address })
  yield* raw(proxy.store, "mg k N30\r\n")
  yield* gives(client.append("k", "fragment"), false)
  yield* gives(raw(proxy.store, "mg k s\r\nmg k N30\r\n"), "EN\r\nHD W\r\n")

  // The first peek finds an item, as if the lease had come only just after it.
  const joinsBlindly = () => {
    let peeks = 0
    proxy.rules.unshift({
      on: { test: (line) => line.startsWith("mg k s c u t") && peeks++ === 0 } as RegExp,
      say: "HD"
    })
    return gives(client.append("k", "fragment"), false)
  }
  yield* joinsBlindly()
  yield* misses(client.get("k"))
  yield* raw(proxy.store, "mg k N30\r\n")
  yield* all([joinsBlindly(), client.set("k", "written")])
  yield* holds(client.get("k"), "written")
  assert.lengthOf(
    proxy.lines.filter((line) => line.startsWith("append k")),
    2
  )
})

live("a thousand concats to one key take a few writes, and other keys do not wait for them", function* () {
  const { client, proxy } = yield* behindProxy()
  const appending = yield* start(all(range(1000).map(() => client.append("a", "!"))))
  yield* holds(client.get("b"), "value of b")
  assert.isUndefined(appending.pollUnsafe())
  yield* Fiber.join(appending)
  assert.isBelow(proxy.requests.join("").match(/ms a /g)!.length, 5)
  yield* holds(client.get("a"), `value of a${"!".repeat(1000)}`)
})

live("of concats that do not all fit, those that do are made", function* () {
  const client = yield* connect({ servers: (yield* memcached(smallItemArgs())).address })
  yield* client.set("k", "x".repeat(40_000))
  const exits = yield* all(range(4).map(() => Effect.exit(client.append("k", "y".repeat(10_000)))))
  assert.deepStrictEqual(exits.map(Exit.isSuccess), [true, true, false, false])
  yield* failsWith("ValueTooLarge", exits[3])
})

live("a flush keeps its place among held calls", function* () {
  const { client } = yield* behindProxy()
  yield* all([gives(client.append("a", "!"), true), client.set("a", "early"), client.flushAll, client.set("b", "late")])
  yield* gives(client.getMany(["a", "b"]), new Map([["b", "late"]]))
})

onTestClock("held calls count in the limits, and fail unapplied within one timeout", function* () {
  const { client, server } = yield* behindProxy({ maxPendingCalls: 10, maxPendingBytes: 1000, timeout: "300 millis" })
  const burst = (count) => range(count).map((index) => (index % 2 ? client.set("a", "v") : client.append("a", "!")))
  server.freeze()
  const millis = testMillisOf(
    all([
      ...burst(9).map((call) =>
        Effect.map(failsWith("Timeout", call), (error) => assert.isFalse(error.mayHaveApplied))
      ),
      failsWith("Overloaded", client.set("b", "x".repeat(995))),
      failsWith("Timeout", client.get("b")),
      failsWith("Overloaded", client.get("b"))
    ])
  )
  assert.closeTo(yield* whileTimePasses(millis), 350, 50)
  server.thaw()
  yield* holds(client.get("a"), "value of a")
  yield* all(burst(10))
})

live("a long per-key queue on a slow link costs about one timeout more", function* () {
  const { client, proxy } = yield* behindProxy({ timeout: "500 millis" })
  proxy.faults.delayMillis = 50
  const pair = (index) => [client.append("a", "!"), holds(client.get("a"), `value of a${"!".repeat(index + 1)}`)]
  yield* all(range(100).flatMap(pair))
  // Ten round trips fit into the timeout, and fewer on a busy machine. Guarding every concat would take 200.
  assert.isBelow(proxy.requests.length, 30)
})

live("an interrupted concat is not made, and holds up nothing", function* () {
  const { client } = yield* behindProxy()
  const calls = [yield* start(client.append("a", "1")), yield* start(client.append("a", "2"))]
  const last = yield* start(client.append("a", "3"))
  yield* Fiber.interruptAll(calls)
  yield* Fiber.join(last)
  yield* holds(client.get("a"), "value of a3")
})

live("closing waits for held calls", function* () {
  const { direct, proxy } = yield* behindProxy()
  const scope = yield* Scope.make()
  const client = yield* Scope.provide(connect({ servers: proxy.address }), scope)
  const closing = yield* start(Effect.andThen(client.append("a", "1"), Scope.close(scope, Exit.void)))
  const held = yield* start(client.append("a", "2"))
  yield* all([Fiber.join(closing), Fiber.join(held)])
  yield* holds(direct.get("a"), "value of a12")
})

live("an item that is written while a lease gets its TTL back keeps its own", function* () {
  const { client, proxy, server } = yield* behindProxy()
  yield* raw(server, "mg k N20\r\n")
  before(proxy, /^mg k s c u t T/, "ms k 1 T1000 q\r\nv\r\n")
  yield* gives(client.touch("k", {}), false)
  assert.closeTo(yield* ttlOf(server, "k"), 1000, 2)
})

live("a lease that another process has just touched is not left with that TTL", function* () {
  const server = yield* memcached()
  const { execute } = yield* NodeMemcached.make({ servers: server.address })
  yield* raw(server, "mg long N600\r\nmg endless N0\r\nmg same N3600\r\n")
  const lifetime = { _tag: "For", millis: 3_600_000 } as const
  for (const [key, ttl] of Object.entries({ long: 600, endless: 30, same: 30 })) {
    yield* gives(execute({ _tag: "Touch", key, lifetime }), { _tag: "NotFound" })
    assert.closeTo(yield* ttlOf(server, key), ttl, 2)
  }
})
