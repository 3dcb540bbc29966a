import { BaseClient, PoolingReadRepair, TaggedCache } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Deferred, Effect, Fiber, Option, Schema } from "effect"
import { TestClock } from "effect/testing"
import {
  all,
  counting,
  failsWith,
  gives,
  holds,
  misses,
  observed,
  otherProcess,
  pausedLoad,
  range,
  settle,
  start,
  test
} from "../support/fixtures.ts"
import { ended, identities, pass, passInSteps } from "../support/loads.ts"
import { asLayers, serviceOf } from "../support/replicas.ts"

/** A value's words are its tags. */
const taggedOn = (view) => TaggedCache.make(view, (value: string) => value.split(" "))
const load = (cache, value, key = "k") => cache.getOrLoad(key, Effect.succeed(value))

/** The preamble, the size of the tag list, the list, the value and the checksum. */
const ITEM = [
  "f754414701",
  "00000025",
  "612041414141414141414141412e30202543332541392042424242424242422d5f392e7273",
  "6120c3a9",
  "f708f309"
].join("")

test("reads and writes the formats of version 1", function* (client, store) {
  yield* Effect.all([store.seed("tag1/a", "AAAAAAAAAAA.0"), store.seed("tag1/%C3%A9", "BBBBBBBB-_9.rs")])
  yield* store.seed("stored", Uint8Array.from(Buffer.from(ITEM, "hex")))
  yield* holds(taggedOn(client).get("stored"), "a é")
  yield* taggedOn(client).set("k", "a é")
  assert.strictEqual(Buffer.from(Option.getOrThrow<any>(yield* store.peek("k")).value).toString("hex"), ITEM)

  yield* Effect.andThen(TestClock.adjust(36 ** 3), client.invalidateTags(["a", "x".repeat(101)]))
  for (const key of ["tag1/a", `tag1/${"x".repeat(80)}#1b9cv9z`])
    assert.match(Option.getOrThrow<any>(yield* store.peek(key)).text, /^[\w-]{11}\.1000$/)
})

test("an invalidated tag removes its items in every namespace, and no others", function* (client, store) {
  const [plain, nested] = [taggedOn(client), taggedOn(client.namespace("n"))]
  yield* Effect.all([load(plain, "a b"), load(nested, "b"), load(plain, "a", "kept")])
  yield* (yield* otherProcess(store)).namespace("elsewhere").invalidateTags("b")
  yield* Effect.all([gives(plain.getMany(["k", "kept"]), new Map([["kept", "a"]])), misses(nested.get("k"))])
  yield* Effect.all([gives(load(plain, "b c"), "b c"), holds(plain.get("k"), "b c")])
})

test("an invalidation during an item's first load wins, and later callers do not join that load", function* (client, store) {
  const cache = TaggedCache.make(client, () => "t")
  const finish = yield* pausedLoad(cache, "k")
  yield* Effect.andThen(pass(5000), (yield* otherProcess(store)).invalidateTags("t"))
  const later = yield* start(load(cache, "new"))
  yield* Effect.all([pass(5000), finish, gives(Fiber.join(later), "new"), holds(cache.get("k"), "new")])
})

test("a generation within a second of the load is safe only if the client had seen it", function* (client, store) {
  const other = yield* otherProcess(store)
  const isStored = (tag) => Effect.andThen(load(taggedOn(client), tag, tag), Effect.map(store.peek(tag), Option.isSome))
  yield* Effect.all([pass(5000), other.invalidateTags(["recent", "old"]), client.invalidateTags("own"), pass(1000)])
  yield* gives(Effect.forEach(["recent", "recent", "own", "created"], isStored), [false, true, true, true])
  yield* Effect.andThen(pass(1), gives(isStored("old"), true))
})

test("an evicted tag costs a load, and revives nothing", function* (client, store) {
  const cache = taggedOn(client)
  yield* Effect.all([load(cache, "t old"), client.invalidateTags("t"), store.evict("tag1/t"), misses(cache.get("k"))])
  yield* Effect.all([load(cache, "t", "other"), misses(cache.get("k")), holds(cache.get("other"), "t")])

  const finish = yield* pausedLoad(taggedOn(client), "first")
  yield* Effect.all([client.invalidateTags("loaded"), store.evict("tag1/loaded"), finish, misses(cache.get("first"))])
})

test("invalidateTags is remembered through an outage", (client, store) =>
  observed(function* () {
    const [own, other] = [taggedOn(client), taggedOn(yield* otherProcess(store))]
    yield* Effect.all([load(own, "t old"), store.fail({ key: "tag1/t", command: "Store", reason: "Timeout" })])
    yield* Effect.all([client.invalidateTags("t"), holds(other.get("k"), "t old"), misses(own.get("k"))])
    yield* Effect.all([gives(load(own, "t new", "loaded"), "t new"), misses(store.peek("loaded"))])
    yield* Effect.all([store.heal, pass(1000), misses(other.get("k"))])
  }))

test("a tag that cannot be read is an error, and never a hit or a miss", (client, store) =>
  observed(function* () {
    const cache = taggedOn(client)
    yield* Effect.all([load(cache, "t"), store.fail({ key: "tag1/t", reason: "ServerDown" })])
    yield* Effect.all([failsWith("ServerDown", cache.get("k")), gives(load(cache, "t new"), "t new")])
  }))

test("processes share the load of an item whose tag was invalidated", function* (client, store) {
  const loader = counting(() => "t")
  const caches = yield* Effect.replicateEffect(Effect.map(otherProcess(store), taggedOn), 5)
  yield* Effect.all([load(caches[0], "t old"), client.invalidateTags("t")])
  const callers = yield* start(all(range(20).map((n) => gives(caches[n % 5].getOrLoad("k", loader.load), "t"))))
  yield* Effect.andThen(passInSteps(50, 6), ended(callers))
  assert.strictEqual(loader.runs, 1)
})

test("a batch reads each tag once", function* (client, store) {
  const cache = TaggedCache.make(client, (_, key) => ["all", key])
  const keys = range(40).map(String)
  yield* Effect.all([cache.getOrLoadMany(keys, identities), store.clearCommands])
  yield* gives(
    cache.getOrLoadMany(keys, () => Effect.die("all hits")),
    yield* identities(keys)
  )
  assert.lengthOf(yield* store.commands, 81)
})

test("an untagged or damaged item is a CodecError for get, and a miss for getOrLoad", (client, store) =>
  observed(function* () {
    const cache = taggedOn(client)
    yield* load(cache, "a b")
    const whole = Option.getOrThrow<any>(yield* store.peek("k")).value
    yield* failsWith("CodecError", client.get("k"))
    const flipped = range(whole.length).map((at) => whole.map((byte, index) => (index === at ? byte ^ 1 : byte)))
    for (const stored of ["plain", "", ...flipped, ...range(whole.length).map((end) => whole.slice(0, end))]) {
      yield* Effect.all([store.seed("k", stored), failsWith("CodecError", cache.get("k"))])
      yield* Effect.all([gives(load(cache, "a"), "a"), holds(cache.get("k"), "a")])
    }
  }))

test("a tag may be any text, and an item may have 5,000", function* (client) {
  const tags = ["", " \r\n", "\ud800", "é".repeat(500), ...range(4996).map(String)]
  const cache = TaggedCache.make(client, (value) => (value === "too many" ? [...tags, "more"] : tags))
  for (const tag of tags.slice(0, 4))
    yield* Effect.all([
      load(cache, "v"),
      holds(cache.get("k"), "v"),
      client.invalidateTags(tag),
      misses(cache.get("k"))
    ])
  yield* failsWith("InvalidArgument", cache.set("k", "too many"), /5001 tags/)
  yield* failsWith("InvalidArgument", load(cache, "too many"), /5001 tags/)
  for (const bad of [() => [7], () => undefined, () => assert.fail(), "no function"])
    yield* failsWith("InvalidArgument", load(TaggedCache.make(client, bad as any), "v"))
  yield* failsWith("InvalidArgument", client.invalidateTags([7]))
  yield* failsWith("InvalidArgument", taggedOn({ ...client, set: () => Effect.void }).get("k"), /replaced/)
})

test("tags keep their view's schema, TTL, refreshes and local cache", function* (client, store) {
  const view = client.withSchema(Schema.Array(Schema.String)).withTtl("1 minute").withLocalCache("1 second")
  const cache = TaggedCache.make({ ...view }, (tags: any) => tags)
  yield* Effect.all([load(cache, ["a"]), load(cache, ["unused"]), store.clearCommands, holds(cache.get("k"), ["a"])])
  yield* Effect.all([gives(store.commands, []), failsWith("CodecError", view.get("k"))])
  yield* Effect.all([client.invalidateTags("a"), gives(load(cache, ["b"]), ["b"])])
  yield* client.invalidate("k", { staleFor: "10 seconds" })
  yield* Effect.all([gives(load(cache, ["c"]), ["b"]), settle, holds(cache.get("k"), ["c"])])
  yield* Effect.andThen(pass(60_000), misses(cache.get("k")))
})

test("on replicas tags are Unsupported, before any load", function* (_, store) {
  const layer = PoolingReadRepair.layerBaseClient({ replicas: asLayers([store.backend]), readRepairProbability: 0 })
  const cache = taggedOn((yield* serviceOf(layer, BaseClient.BaseClient)).withStrings)
  for (const call of [
    cache.get("k"),
    cache.getMany(["k"]),
    cache.set("k", "t"),
    cache.getOrLoad("k", Effect.die("no load"))
  ])
    yield* failsWith("Unsupported", call)
})

test("a client's own generation counts as seen only once it has been written", function* (client, store) {
  const [cache, gate] = [TaggedCache.make(client, () => "t"), yield* Deferred.make()]
  yield* store.before({ key: "tag1/t", command: "Store" }, Deferred.await(gate))
  const late = yield* start(client.invalidateTags("t"))
  const finish = yield* pausedLoad(cache, "k")
  yield* Effect.all([
    store.direct.invalidateTags("t"),
    Deferred.succeed(gate, 0),
    Fiber.join(late),
    finish,
    misses(cache.get("k"))
  ])
})

test("a page that was built from an old record before its delivery goes with that delivery", function* (client, store) {
  const other = yield* otherProcess(store)
  let price = "old"
  const page = (view) =>
    TaggedCache.make(view, () => "product").getOrLoad(
      "page",
      view.getOrLoad(
        "record",
        Effect.sync(() => price)
      )
    )
  yield* gives(page(other), "old")

  // Only this client cannot reach the record's server.
  let isCutOff = true
  yield* store.fail({ reason: "ServerDown", command: (command) => isCutOff && command._tag === "Delete" })
  price = "new"
  yield* Effect.andThen(client.invalidate("record"), client.invalidateTags("product"))
  yield* passInSteps(500, 6)
  yield* gives(page(other), "old")
  yield* gives(page(client.withLocalCache("1 hour")), "old").pipe(Effect.repeat({ times: 2 }))

  isCutOff = false
  yield* passInSteps(500, 2)
  for (const view of [client.withLocalCache("1 hour"), other]) yield* gives(page(view), "new")

  yield* store.clearCommands
  yield* passInSteps(500, 6)
  assert.isEmpty(yield* store.commands)
})

test("a tag is repeated for each late delivery of an earlier invalidation, also on closing", function* (_, store) {
  const cutOff = new Set(["first", "second"])
  yield* store.fail({ reason: "ServerDown", command: ({ key }) => cutOff.has(key) })
  const writes = Effect.map(store.commands, (all: any) => all.filter(({ key }) => key === "tag1/t").length)
  yield* Effect.scoped(
    Effect.gen(function* () {
      const client = yield* BaseClient.make(store.backend)
      yield* Effect.andThen(client.invalidate(["first", "second"]), client.invalidateTags("t"))
      yield* Effect.andThen(passInSteps(500, 4), gives(writes, 1))
      cutOff.delete("first")
      yield* Effect.andThen(passInSteps(500, 4), gives(writes, 2))
      cutOff.delete("second")
    })
  )
  yield* gives(writes, 3)
})
