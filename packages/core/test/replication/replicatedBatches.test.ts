import { Backend, BaseClient, PoolingReadRepair } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Option, Random } from "effect"
import { TestClock } from "effect/testing"
import { all, failsWith, gives, holds, misses, range, settle, start } from "../support/fixtures.ts"
import { asLayers, serviceOf } from "../support/replicas.ts"

const test = (name, options, body) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const stores = yield* Effect.replicateEffect(TestMemcached.make(), 2)
      const replicas = asLayers(stores.map((store) => store.backend))
      const layer = PoolingReadRepair.layerBackend({ replicas, readRepairProbability: 0, ...options })
      const backend = yield* serviceOf(layer, Backend.Backend)
      yield* body((yield* BaseClient.make(backend)).withStrings, stores, backend)
    }).pipe(Random.withSeed(name))
  )

const textsOn = (store) =>
  Effect.map(store.contents, (contents: any) => Object.fromEntries([...contents].map(([key, { text }]) => [key, text])))
const entries = (keys, value) => keys.map((key) => ({ key, value }))
const storedWithoutToken = { _tag: "Stored", token: Option.none() }

test("storeMany and deleteMany reach every replica, and give no tokens", {}, function* (client, stores) {
  const stored = yield* client.storeMany([...entries(["a", "b"], "v"), { key: "c", value: "v", when: "absent" }])
  assert.deepStrictEqual(Object.fromEntries(stored.results), { a: storedWithoutToken, b: storedWithoutToken })
  assert.strictEqual(stored.failures.get("c").reason._tag, "Unsupported")
  yield* gives(client.store("d", "v"), storedWithoutToken)
  const deleted = yield* client.deleteMany(["a", "none", "bad key"])
  assert.deepStrictEqual(Object.fromEntries(deleted.results), { a: true, none: false })
  assert.strictEqual(deleted.failures.get("bad key").reason._tag, "InvalidKey")
  for (const store of stores) yield* gives(textsOn(store), { b: "v", d: "v" })
})

test("a batch may mix reads and writes, and keeps their order", {}, function* (_, stores, backend) {
  const get = { _tag: "Get", key: "k" }
  const set = { _tag: "Store", key: "k", value: "v", flags: 0, lifetime: { _tag: "Forever" }, mode: "set" }
  const commands = [
    get,
    set,
    get,
    { _tag: "Gets", key: "k" },
    { ...set, token: "1" },
    { _tag: "Delete", key: "k" },
    get
  ]
  const outcomes = yield* backend.execute({ _tag: "Batch", commands })
  assert.deepStrictEqual(
    outcomes.map((outcome) => outcome.reason?._tag ?? outcome._tag),
    ["Miss", "Stored", "Hit", "Unsupported", "Unsupported", "Done", "Miss"]
  )
  yield* gives(backend.execute({ _tag: "Batch", commands: [] }), [])
})

test("each key of a batch needs its own acknowledgements", {}, function* (client, [a, b]) {
  yield* a.fail({ key: "half", reason: "Timeout" })
  for (const store of [a, b]) yield* store.fail({ key: "lost", reason: "Timeout" })
  const keys = ["whole", "half", "lost"]
  assert.deepStrictEqual([...(yield* client.storeMany(entries(keys, "v"))).failures.keys()], ["lost"])
  assert.deepStrictEqual([...(yield* client.deleteMany(keys)).failures.keys()], ["half", "lost"])
})

test("a replica that missed a batch is not read for its keys", { deleteAcks: "one" }, function* (client, [, b]) {
  yield* client.storeMany(entries(["a", "b", "c", "d", "kept"], "old"))
  yield* b.setDown(true)
  yield* client.storeMany(entries(["a", "b"], "new"))
  yield* client.deleteMany(["c", "d"])
  yield* b.setDown(false)
  for (const _ of range(30))
    assert.deepStrictEqual(Object.fromEntries(yield* client.getMany(["a", "b", "c", "d"])), { a: "new", b: "new" })
  yield* settle
  yield* TestClock.adjust("2 seconds")
  yield* gives(textsOn(b), { kept: "old" })
})

test("a frozen replica costs a batch one timeout, and none if it is not needed", {}, function* (client, [, b]) {
  const keys = range(900).map(String)
  yield* b.setLatency("1 hour")
  assert.strictEqual((yield* client.storeMany(entries(keys, "v"))).results.size, 900)
  yield* TestClock.adjust("1 second")
  const deleting = yield* start(client.deleteMany(keys))
  yield* TestClock.adjust("1 second")
  assert.strictEqual((yield* Fiber.join(deleting)).failures.size, 900)
})

test("a set that reached no replica says so, and leaves the old value", {}, function* (client, stores) {
  yield* client.set("k", "old")
  for (const store of stores) yield* store.fail({ command: "Store", reason: "ServerDown" })
  assert.isFalse((yield* failsWith("ServerDown", client.set("k", "new"))).mayHaveApplied)
  assert.isFalse((yield* client.storeMany(entries(["k", "other"], "new"))).failures.get("k").mayHaveApplied)
  yield* settle
  yield* TestClock.adjust("5 seconds")
  yield* holds(client.get("k"), "old")
  for (const store of stores) yield* gives(textsOn(store), { k: "old" })
})

for (const [name, write, when] of [
  ["set that may have reached a replica", (client) => client.set("k", "new"), "after"],
  ["delete that reached no replica", (client) => client.delete("k"), "before"]
] as const) {
  test(`a ${name} may have applied, as the old value is then purged`, {}, function* (client, [a, b]) {
    yield* client.set("k", "old")
    yield* a.fail({ reason: "Timeout", times: 1 })
    yield* b.fail({ reason: "Timeout", times: 1, when })
    assert.isTrue((yield* failsWith("Timeout", write(client))).mayHaveApplied)
    yield* settle
    yield* TestClock.adjust("5 seconds")
    for (const store of [a, b]) yield* gives(textsOn(store), {})
  })
}

test("callers share one load, which every replica that is up then holds", {}, function* (client, [a, b]) {
  let loads = 0
  const load = (keys) => Effect.as(Effect.sleep("10 millis"), new Map(keys.map((key) => [key, `load ${++loads}`])))
  yield* b.setDown(true)
  const callers = yield* start(
    all(range(20).map(() => client.getOrLoadMany(["x", "y"], load, { onCacheError: "fail" })))
  )
  yield* settle
  yield* TestClock.adjust("10 millis")
  for (const values of yield* Fiber.join(callers))
    assert.deepStrictEqual(Object.fromEntries(values), { x: "load 1", y: "load 2" })
  yield* gives(textsOn(a), { x: "load 1", y: "load 2" })
})

test("this client's delete during a load wins", {}, function* (client) {
  const gate = yield* Deferred.make()
  const loading = yield* start(client.getOrLoad("k", Deferred.await(gate)))
  yield* settle
  yield* client.delete("k")
  yield* Deferred.succeed(gate, "loaded")
  yield* gives(Fiber.join(loading), "loaded")
  yield* misses(client.get("k"))
})
