import { Backend, BaseClient, MemcachedMetrics, Twemcache } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Context, Effect, Exit, Fiber, Layer, Schema, Scope } from "effect"
import { TestClock } from "effect/testing"
import { AsyncLocalStorage } from "node:async_hooks"
import {
  all,
  asTenant,
  counting,
  failsWith,
  gives,
  holds,
  observed,
  otherProcess,
  perTenant,
  range,
  settle,
  slow,
  start,
  test
} from "./support.ts"

const Numbers = Schema.Array(Schema.Number)

test("a load goes on when the caller who began it leaves", function* (client) {
  const leader = yield* start(client.getOrLoad("k", slow("first")))
  const waiter = yield* start(client.getOrLoad("k", Effect.die("not needed")))
  yield* Fiber.interrupt(leader)
  yield* TestClock.adjust("100 millis")
  yield* gives(Fiber.join(waiter), "first")
  yield* holds(client.get("k"), "first")
})

test("a load stops when the last caller leaves, and frees its lease", function* (client, store) {
  let isStopped = false
  const load = Effect.onInterrupt(Effect.never, () => Effect.sync(() => (isStopped = true)))
  const [first, second] = yield* Effect.forEach(range(2), () => start(client.getOrLoad("k", load)))
  yield* Fiber.interrupt(first)
  assert.isFalse(isStopped)
  yield* Fiber.interrupt(second)
  assert.isTrue(isStopped)
  yield* gives(store.evict("k"), false)
})

test("a load that fails after its caller has left does not fail the others", function* (client) {
  const leader = yield* start(client.getOrLoad("k", Effect.andThen(Effect.sleep(10), Effect.fail("closed"))))
  const waiter = yield* start(client.getOrLoad("k", Effect.succeed("mine")))
  yield* Fiber.interrupt(leader)
  yield* TestClock.adjust("10 millis")
  yield* gives(Fiber.join(waiter), "mine")
})

test("loads that outlast their lease cost a waiter two leases at most", function* (client) {
  const options = { leaseTtl: "1 second" }
  const callers = yield* start(all(range(20).map(() => client.getOrLoad("k", slow("v", 1500), options))))
  for (const _ of range(35)) yield* Effect.andThen(TestClock.adjust("100 millis"), settle)
  assert.isDefined(callers.pollUnsafe())
})

test("each caller has a value of its own", function* (client) {
  const bytes = [1, 2, 3].map(() => client.withBytes.getOrLoad("bytes", slow(Uint8Array.of(0))))
  const lists = [1, 2, 3].map(() => client.withSchema(Numbers).getOrLoad("list", slow([0])))
  const callers = yield* start(all([...bytes, ...lists].map((call) => Effect.map(call, (value: any) => ++value[0]))))
  yield* TestClock.adjust("100 millis")
  yield* gives(Fiber.join(callers), [1, 1, 1, 1, 1, 1])
  yield* holds(client.get("list"), "[0]")
})

test("a caller whose codec cannot read the shared value loads its own", function* (client) {
  const callers = yield* start(
    all([client.getOrLoad("k", slow("text")), client.withSchema(Numbers).getOrLoad("k", slow([1]))])
  )
  yield* TestClock.adjust("200 millis")
  yield* gives(Fiber.join(callers), ["text", [1]])
})

test("a store that fails is judged by each caller's own options", function* (client, store) {
  yield* store.fail({ command: "Store", reason: "ServerError" })
  const lenient = yield* start(client.getOrLoad("k", slow("v")))
  const strict = yield* start(client.getOrLoad("k", slow("v"), { onCacheError: "fail" }))
  yield* TestClock.adjust("100 millis")
  yield* gives(Fiber.join(lenient), "v")
  yield* failsWith("ServerError", Fiber.join(strict))
})

for (const isDown of [false, true]) {
  test(`tenants behind a user's filter never get each other's values${isDown ? ", with the cache down" : ""}`, function* (_, store) {
    const client = (yield* BaseClient.make(perTenant(store.backend))).withStrings
    yield* store.setDown(isDown)
    const tenants = ["a", "b", "a", "b"]
    const loader = counting(() => "")
    const callers = yield* start(
      all(tenants.map((each) => asTenant(each, client.getOrLoad("k", Effect.as(loader.load, each)))))
    )
    yield* TestClock.adjust("100 millis")
    yield* gives(Fiber.join(callers), tenants)
    assert.strictEqual(loader.runs, isDown ? 4 : 2)
  })
}

test("a loader runs in its caller's async context", function* (client) {
  const request = new AsyncLocalStorage()
  const call = (key) =>
    request.run(key, () =>
      Effect.runPromise(
        client.getOrLoad(
          key,
          Effect.sync(() => request.getStore())
        )
      )
    )
  yield* gives(
    Effect.promise(() => Promise.all([call("a"), call("b")])),
    ["a", "b"]
  )
})

test("with the cache down, callers with a schema written inline share one load", function* (client, store) {
  yield* store.setDown(true)
  const loader = counting((run) => [run])
  const callers = yield* start(
    all(range(50).map(() => client.withSchema(Schema.Array(Schema.Number)).getOrLoad("k", loader.load)))
  )
  yield* settle
  yield* TestClock.adjust("100 millis")
  yield* gives(
    Fiber.join(callers),
    range(50).map(() => [1])
  )
})

test("with the cache down, a caller who comes after a delete is not given the older load", function* (client, store) {
  yield* store.setDown(true)
  for (const view of [client, client.namespace("n")]) {
    yield* start(view.getOrLoad("k", slow("old")))
    yield* Effect.ignore(view.delete("k"))
    yield* gives(view.getOrLoad("k", Effect.succeed("new")), "new")
  }
})

test("a loader that asks for its own key is answered at once", function* (client) {
  const outer = Effect.map(client.getOrLoad("k", Effect.succeed("inner")), (inner) => `outer of ${inner}`)
  yield* gives(client.getOrLoad("k", outer), "outer of inner")
  yield* holds(client.get("k"), "outer of inner")
  const endless = Effect.suspend(() => client.getOrLoad("endless", endless))
  yield* failsWith("InvalidArgument", endless, /keeps asking/)
})

test("loaders that ask for each other's keys both end", function* (client) {
  const crossed = (key, other) => client.getOrLoad(key, Effect.delay(client.getOrLoad(other, Effect.succeed("v")), 10))
  const callers = yield* start(all([crossed("a", "b"), crossed("b", "a")]))
  yield* TestClock.adjust("10 millis")
  yield* gives(Fiber.join(callers), ["v", "v"])
})

test("callers who wait for another process share one poll", function* (client, store) {
  yield* start((yield* otherProcess(store)).getOrLoad("k", slow("theirs", 1000)))
  const callers = yield* start(all(range(50).map(() => client.getOrLoad("k", Effect.die("not needed")))))
  yield* settle
  yield* store.clearCommands
  yield* TestClock.adjust("900 millis")
  assert.isBelow((yield* store.commands).length, 20)
  yield* TestClock.adjust("200 millis")
  yield* gives(
    Fiber.join(callers),
    range(50).map(() => "theirs")
  )
})

test("an item whose version header cannot be read is loaded again, once", function* (client, store) {
  const layer = Layer.provide(Twemcache.layer, Layer.succeed(Backend.Backend, store.backend))
  const twemcache = Context.get(yield* Layer.build(layer), Twemcache.Twemcache).withStrings
  yield* twemcache.upsert("k", "old", 1)
  const damaged = (yield* store.peek("k")).value.value
  damaged[8] ^= 1
  yield* store.seed("k", damaged)
  yield* failsWith("CodecError", twemcache.get("k"))
  yield* gives(twemcache.getOrLoad("k", Effect.succeed("new")), "new")
  yield* holds(twemcache.get("k"), "new")
})

test("an outage takes a few lines of the log, with a count", (client, store) =>
  observed(function* ({ count, logs }) {
    yield* store.setDown(true)
    for (const n of range(1000)) yield* client.getOrLoad(`k${n}`, Effect.succeed("v"))
    assert.lengthOf(logs, 4)
    assert.match(logs[3], /1000 times.*ServerDown/)
    yield* gives(count(MemcachedMetrics.loadFaults, { reason: "ServerDown" }), 1000)
    yield* TestClock.adjust("1 minute")
    yield* client.getOrLoad("k", Effect.succeed("v"))
    assert.lengthOf(logs, 5)
  }))

test("closing waits for a load under way and its write", function* (client, store) {
  const scope = yield* Scope.make()
  const closing = yield* Scope.provide(otherProcess(store), scope)
  yield* start(closing.getOrLoad("k", slow("v")))
  const closed = yield* start(Scope.close(scope, Exit.void))
  assert.isUndefined(closed.pollUnsafe())
  yield* TestClock.adjust("100 millis")
  yield* Fiber.join(closed)
  yield* holds(client.get("k"), "v")
})
