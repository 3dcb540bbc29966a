import { BaseClient } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Fiber, Schema } from "effect"
import { TestClock } from "effect/testing"
import { AsyncLocalStorage } from "node:async_hooks"
import {
  all,
  asTenant,
  counting,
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
} from "../support/fixtures.ts"
import { ended, identities, passInSteps, yieldingEvery, yields } from "../support/loads.ts"

const Numbers = Schema.Array(Schema.Number)

test("a failed load is shared, is not cached, and frees the lease at once", function* (client, store) {
  const failing = Effect.andThen(Effect.sleep(10), Effect.fail("no database"))
  const callers = yield* start(all(range(3).map(() => Effect.flip(client.getOrLoad("k", failing)))))
  const remote = yield* start((yield* otherProcess(store)).getOrLoad("k", Effect.succeed("theirs")))
  yield* TestClock.adjust("20 millis")
  yield* gives(Fiber.join(callers), ["no database", "no database", "no database"])
  yield* gives(Fiber.join(remote), "theirs")
})

for (const [what, call, expected] of [
  ["fails", (client, count) => Effect.flip(client.getOrLoad("k", Effect.failSync(count))), 1],
  ["finds nothing", (client, count) => client.getOrLoadMany(["k"], () => (count(), identities([]))), new Map()]
]) {
  test(`a load that ${what} at once is shared with those whose lease replies come later`, function* (client, store) {
    let runs = 0
    yield* store.setLatency("10 millis")
    const callers = yield* start(all(range(20).map(() => call(client, () => ++runs))))
    yield* passInSteps(10, 2)
    yield* gives(
      ended(callers),
      range(20).map(() => expected)
    )
    assert.strictEqual(runs, 1)
  })
}

test("a caller who comes after a failed load does not get its error", function* (client, store) {
  yield* store.fail({ command: "Delete", reason: "ServerError" })
  yield* store.before({ command: ({ _tag, key }) => _tag === "Lease" && key === "k" }, Effect.never)
  yield* start(client.getOrLoad("k", Effect.never))
  yield* Effect.flip(client.getOrLoad("k", Effect.fail("no database")))
  yield* gives(client.getOrLoad("k", Effect.succeed("v"), { maxWait: "0 seconds" }), "v")
})

test("callers of one client wait for each other without the clock, wherever they yield", function* (client) {
  for (const steps of range(60)) {
    let runs = 0
    const call = client.getOrLoad(
      `k${steps}`,
      Effect.sync(() => String(++runs))
    )
    const first = yield* start(yieldingEvery(steps + 3, call))
    const later = yield* Effect.forEach(range(20), () => Effect.tap(start(call), Effect.yieldNow))
    yield* yields(100)
    for (const caller of [first, ...later]) yield* gives(ended(caller), "1")
  }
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

test("a miss gives what a hit would, unless the value cannot be encoded", (client) =>
  observed(function* () {
    const users = client.withSchema(Schema.Struct({ name: Schema.String }))
    const row = { name: "guest", passwordHash: "secret" }
    yield* gives(users.getOrLoad("k", Effect.succeed(row)), { name: "guest" })
    yield* gives(
      users.getOrLoadMany(["batch"], () => Effect.succeed(new Map([["batch", row]]))),
      new Map([["batch", { name: "guest" }]])
    )
    yield* gives(users.getOrLoad("bad", Effect.succeed({ name: 7 })), { name: 7 })
  }))

test("a batch loader that returns only other keys is warned of", (client) =>
  observed(function* ({ logs }) {
    yield* client.getOrLoadMany(["user:1"], () => identities([]))
    for (const _ of range(5)) yield* client.getOrLoadMany(["user:1"], () => identities(["1"]))
    assert.lengthOf(logs, 1)
    assert.match(logs[0], /none of the keys/)
  }))
