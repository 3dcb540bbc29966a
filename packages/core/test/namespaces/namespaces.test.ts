import { BaseClient } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Duration, Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { asTenant, failsWith, gives, holds, misses, perTenant, start, test } from "../support/fixtures.ts"

test("reads and writes the keys of layout 1", function* (client, store) {
  yield* store.seed("ns1/shop%2F%C3%A9", "AAAAAAAAAAA")
  yield* store.seed("ns1/shop%2F%C3%A9:AAAAAAAAAAA:cart:1", "outer")
  yield* store.seed("ns1/shop%2F%C3%A9:AAAAAAAAAAA/eu", "BBBBBBBB-_9")
  const shop = client.namespace("shop/é")
  yield* holds(shop.get("cart:1"), "outer")
  yield* shop.namespace("eu").set("k", "inner")
  yield* holds(client.getWithFlag("ns1/shop%2F%C3%A9:AAAAAAAAAAA/eu:BBBBBBBB-_9:k"), { value: "inner", flags: 0 })
})

test("a call takes one round trip once the generation is known, and a flush is one write", function* (client, store) {
  const inner = () => client.namespace("a").namespace("b")
  yield* inner().set("k", "v")
  yield* store.setLatency("10 millis")
  const read = yield* start(inner().get("k"))
  yield* TestClock.adjust("10 millis")
  assert.isDefined(read.pollUnsafe())
  yield* holds(Fiber.join(read), "v")
  yield* Effect.andThen(store.heal, store.clearCommands)
  yield* client.namespace("a").flushAll
  assert.deepStrictEqual(
    (yield* store.commands).map(({ _tag, key }) => [_tag, key]),
    [["Store", "ns1/a"]]
  )
})

test("every write has the namespace's TTL unless it gives its own", function* (client, store) {
  const cache = client.namespace("n", { ttl: "1 minute" })
  yield* Effect.all([
    cache.set("set", "v"),
    cache.add("add", "v"),
    cache.setMany([["setMany", "v"]]),
    cache.storeMany([{ key: "storeMany", value: "v" }], { flags: 1 }),
    cache.incr("incr", 1, { initial: 0 }),
    cache.update("update", () => "v"),
    cache.getOrLoad("getOrLoad", Effect.succeed("v")),
    cache.getOrLoad("ttlOf", Effect.succeed("v"), { ttlOf: () => undefined }),
    cache.namespace("inner").set("inherited", "v"),
    cache.set("own", "v", { ttl: "1 hour" }),
    cache.set("lasting", "v", { ttl: "Infinity" })
  ])
  const ttls = Array.from(yield* store.contents, ([key, { ttl }]: any) => [
    key.split(/[:/]/).at(-1),
    Duration.toSeconds(ttl)
  ])
  assert.lengthOf(ttls, 13)
  assert.deepStrictEqual(Object.fromEntries(ttls.filter(([, seconds]) => seconds !== 60)), {
    n: Infinity,
    inner: Infinity,
    own: 3600,
    lasting: Infinity
  })
})

test("without its generation a namespace answers nothing, and says what may have applied", function* (client, store) {
  const cache = client.namespace("n")
  yield* cache.set("k", "1")
  yield* store.fail({ key: "ns1/n", reason: "Timeout" })
  assert.isFalse((yield* failsWith("Timeout", cache.get("k"))).mayHaveApplied)
  assert.deepInclude(yield* failsWith("Timeout", cache.incr("k")), { mayHaveApplied: true, isRetryable: false })
  assert.hasAllKeys((yield* cache.getResult(["k", "none"])).failures, ["k", "none"])
  yield* gives(cache.getOrLoad("k", Effect.succeed("loaded")), "loaded")

  yield* store.fail({ key: "ns1/new", command: "Store", reason: "Timeout", when: "after" })
  assert.isFalse((yield* failsWith("Timeout", client.namespace("new").incr("k"))).mayHaveApplied)
})

test("a generation that was overwritten is an error until the next flush", function* (client, store) {
  yield* store.seed("ns1/n", "no generation")
  yield* failsWith("CodecError", client.namespace("n").get("k"), /flushAll/)
  yield* client.namespace("n").flushAll
  yield* misses(client.namespace("n").get("k"))
})

test("tenants behind a user's filter each have their own namespace of a name", function* (_, store) {
  const cache = (yield* BaseClient.make(perTenant(store.backend))).withStrings.namespace("n")
  for (const tenant of ["a", "b"]) yield* asTenant(tenant, cache.set("k", tenant))
  yield* asTenant("b", cache.flushAll)
  yield* holds(asTenant("a", cache.get("k")), "a")
  yield* misses(asTenant("b", cache.get("k")))
})
