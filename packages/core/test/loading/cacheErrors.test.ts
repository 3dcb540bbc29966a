import { Backend, MemcachedMetrics, Twemcache } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Context, Effect, Fiber, Layer, Schema } from "effect"
import { TestClock } from "effect/testing"
import { failsWith, gives, holds, misses, observed, range, settle, slow, start, test } from "../support/fixtures.ts"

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

test("a store that fails is judged by each caller's own options", function* (client, store) {
  yield* store.fail({ command: "Store", reason: "ServerError" })
  const lenient = yield* start(client.getOrLoad("k", slow("v")))
  const strict = yield* start(client.getOrLoad("k", slow("v"), { onCacheError: "fail" }))
  yield* TestClock.adjust("100 millis")
  yield* gives(Fiber.join(lenient), "v")
  yield* failsWith("ServerError", Fiber.join(strict))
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
