import { BaseClient, MemcachedMetrics } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Deferred, Effect, Fiber, Schema } from "effect"
import { TestClock } from "effect/testing"
import {
  all,
  failsWith,
  gives,
  holds,
  misses,
  observed,
  otherProcess,
  perTenant,
  range,
  settle,
  slow,
  start,
  test
} from "./support.ts"

test("a waiter in another process loads for itself after maxWait", function* (client, store) {
  yield* start(client.getOrLoad("k", Effect.never))
  const waiter = yield* start(
    (yield* otherProcess(store)).getOrLoad("k", Effect.succeed("mine"), { maxWait: "1 second" })
  )
  yield* TestClock.adjust("999 millis")
  assert.isUndefined(waiter.pollUnsafe())
  yield* TestClock.adjust("1 millis")
  yield* gives(Fiber.join(waiter), "mine")
  yield* holds(client.get("k"), "mine")
})

test("after an orphaned lease, callers with a short timeout are served again at maxWait", function* (client, store) {
  yield* store.backend.execute({
    _tag: "Lease",
    key: "k",
    lifetime: { _tag: "For", millis: 30_000 },
    refreshSeconds: 0
  })
  const call = Effect.timeoutOption(client.getOrLoad("k", Effect.succeed("v")), "2 seconds")
  const first = yield* start(call)
  yield* TestClock.adjust("2500 millis")
  yield* misses(Fiber.join(first))
  const second = yield* start(call)
  yield* TestClock.adjust("500 millis")
  yield* holds(second.pollUnsafe(), "v")
  yield* holds(client.get("k"), "v")
})

for (const [what, call] of [
  ["fails", (client) => Effect.flip(client.getOrLoad("k", Effect.delay(Effect.fail("not found"), 50)))],
  ["finds nothing", (client) => client.getOrLoadMany(["k"], () => slow(new Map(), 50))]
]) {
  for (const where of ["plain", "behind a user's filter"]) {
    test(`a load that ${what} costs each of many processes two load times, ${where}`, function* (_, store) {
      const backend = where === "plain" ? store.backend : perTenant(store.backend)
      const clients = yield* Effect.replicateEffect(BaseClient.make(backend), 12)
      const callers = yield* start(all(range(60).map((n) => call(clients[n % 12].withStrings))))
      for (const _ of range(22)) yield* Effect.andThen(TestClock.adjust(5), settle)
      assert.isDefined(callers.pollUnsafe())
    })
  }
}

test("a failed load is shared, is not cached, and frees the lease at once", function* (client, store) {
  const failing = Effect.andThen(Effect.sleep(10), Effect.fail("no database"))
  const callers = yield* start(all(range(3).map(() => Effect.flip(client.getOrLoad("k", failing)))))
  const remote = yield* start((yield* otherProcess(store)).getOrLoad("k", Effect.succeed("theirs")))
  yield* TestClock.adjust("20 millis")
  yield* gives(Fiber.join(callers), ["no database", "no database", "no database"])
  yield* gives(Fiber.join(remote), "theirs")
})

test("a load that hangs holds up the process's other callers no longer than its lease", function* (client) {
  const options = { leaseTtl: "2 seconds" }
  yield* start(client.getOrLoad("k", Effect.never, options))
  const waiters = yield* start(all(["second", "third"].map((value) => client.getOrLoad("k", slow(value), options))))
  yield* TestClock.adjust("2100 millis")
  yield* gives(Fiber.join(waiters), ["second", "second"])
})

test("an interrupt while the lease is being taken does not orphan it", function* (client, store) {
  yield* store.setLatency("10 millis")
  const leader = yield* start(client.getOrLoad("k", Effect.never))
  yield* TestClock.adjust("15 millis")
  yield* start(Fiber.interrupt(leader))
  yield* TestClock.adjust("50 millis")
  yield* gives(store.evict("k"), false)
})

test("a caller who comes after another process's write or delete is not given the older load", function* (client, store) {
  yield* start(client.getOrLoad("set", slow("old")))
  yield* start(client.getOrLoad("deleted", slow("old")))
  yield* store.seed("set", "new")
  yield* store.direct.delete("deleted")
  yield* gives(client.getOrLoad("set", Effect.die("a hit")), "new")
  yield* gives(client.getOrLoad("deleted", Effect.succeed("new")), "new")
  yield* TestClock.adjust("100 millis")
  yield* gives(
    client.getMany(["set", "deleted"]),
    new Map([
      ["set", "new"],
      ["deleted", "new"]
    ])
  )
})

test("refreshes once in the background while callers get the current value", function* (client) {
  const gate = yield* Deferred.make()
  let loads = 0
  const load = Effect.suspend(() => Effect.as(Deferred.await(gate), `v${++loads}`))
  const options = { ttl: "60 seconds", refreshWithin: "10 seconds" }
  yield* client.set("k", "v0", options)
  yield* gives(client.getOrLoad("k", load, options), "v0")
  assert.strictEqual(loads, 0)
  yield* TestClock.adjust("55 seconds")
  yield* gives(
    all(range(5).map(() => client.getOrLoad("k", load, options))),
    range(5).map(() => "v0")
  )
  yield* Deferred.succeed(gate, undefined)
  yield* TestClock.adjust("30 seconds")
  yield* holds(client.get("k"), "v1")
})

test("hides, logs and counts a fault of the cache, unless told to fail", (client, store) =>
  observed(function* ({ count, logs }) {
    const numbers = client.withSchema(Schema.Number)
    yield* store.seed("k", "not json")
    yield* failsWith("CodecError", numbers.getOrLoad("k", Effect.succeed(1), { onCacheError: "fail" }))
    yield* gives(numbers.getOrLoad("k", Effect.succeed(1)), 1)
    yield* holds(numbers.get("k"), 1)
    yield* store.setDown(true)
    yield* failsWith("ServerDown", numbers.getOrLoad("k", Effect.succeed(2), { onCacheError: "fail" }))
    yield* gives(numbers.getOrLoad("k", Effect.succeed(2)), 2)
    yield* gives(count(MemcachedMetrics.loadFaults, { reason: "CodecError" }), 1)
    yield* gives(count(MemcachedMetrics.loadFaults, { reason: "ServerDown" }), 1)
    assert.lengthOf(logs, 2)
  }))

test(
  "a value that cannot be stored is returned, and leaves no lease",
  function* (client, store) {
    yield* gives(client.getOrLoad("k", Effect.succeed("x".repeat(2000))), "x".repeat(2000))
    yield* gives(store.evict("k"), false)
  },
  { maxItemSize: 1024 }
)

test("the caller's own mistakes are never hidden", function* (client) {
  yield* failsWith("InvalidKey", client.getOrLoad("bad key", Effect.succeed("v")))
  for (const options of [
    { ttl: 60 },
    { maxWait: 5 },
    { leaseTtl: "0 seconds" },
    { onCacheError: "maybe" },
    { flags: -1 }
  ]) {
    yield* failsWith("InvalidArgument", client.getOrLoad("k", Effect.succeed("v"), options))
  }
  yield* settle
  yield* misses(client.get("k"))
})

test("the log tells a value that cannot be read from a cache that is down", function* (client, store) {
  yield* observed(function* ({ logs }) {
    const load = client.withSchema(Schema.Int).getOrLoad("k", Effect.succeed(1))
    yield* Effect.andThen(store.seed("k", '"text"'), load)
    yield* Effect.andThen(store.setDown(true), load)
    assert.lengthOf(logs, 2)
    assert.match(logs[0], /cannot read.*two versions of a schema/)
    assert.match(logs[1], /without the cache/)
  })
})
