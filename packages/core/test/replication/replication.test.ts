import { Backend, BaseClient, MemcachedMetrics, PoolingReadRepair } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Duration, Effect, Fiber, Layer, Option, Random } from "effect"
import { TestClock } from "effect/testing"
import { failsWith, gives, holds, misses, observed, range, settle, start } from "../support/fixtures.ts"

const test = (name, count, options, body) =>
  it.effect(name, () =>
    observed(function* (observer) {
      const stores = yield* Effect.forEach(range(count), () => TestMemcached.make())
      const pool = yield* PoolingReadRepair.make({
        replicas: stores.map((store) => store.backend),
        readRepairProbability: 1,
        ...options
      })
      yield* body(pool.withStrings, stores, observer)
    }).pipe(Random.withSeed(name))
  )

const textOn = (store, key = "k") =>
  Effect.map(
    store.peek(key),
    Option.map((item: any) => item.text)
  )
const sent = (store, tag) =>
  Effect.map(store.commands, (commands: any) => commands.filter((command) => command._tag === tag).length)

test(
  "a repair keeps flags and remaining TTL, and writes only where there was a miss",
  2,
  {},
  function* (pool, [a, b], { count }) {
    yield* a.seed("k", "v", { flags: 5, ttl: "60 seconds" })
    yield* TestClock.adjust("20 seconds")
    yield* holds(pool.get("k"), "v")
    yield* settle
    assert.deepInclude(Option.getOrThrow(yield* b.peek("k")), { text: "v", flags: 5, ttl: Duration.seconds(40) })
    yield* gives(sent(a, "Store"), 0)
    yield* gives(count(MemcachedMetrics.repairs, { outcome: "repaired" }), 1)
  }
)

const races = {
  "this client's write": [(pool) => pool.set("k", "new"), Option.some("new")],
  "this client's delete": [(pool) => pool.delete("k"), Option.none()],
  "another process's write": [
    (_, stores) => Effect.forEach(stores, (store: any) => store.seed("k", "new")),
    Option.some("new")
  ],
  "another process's delete": [(_, stores) => Effect.forEach(stores, (store: any) => store.evict("k")), Option.none()],
  "the expiry": [(_, [source]) => source.direct.touch("k", { ttl: "0 seconds" }), Option.none()]
}
for (const [name, [race, expected]] of Object.entries<any>(races)) {
  for (const [moment, replica, command] of [
    ["reads the source", 0, "Gets"],
    ["writes the copy", 1, "Store"]
  ]) {
    test(`${name} wins when it comes just before a repair ${moment}`, 2, {}, function* (pool, stores) {
      yield* stores[0].seed("k", "old")
      let hasRaced = false
      yield* stores[replica].before(
        { command },
        Effect.map(race(pool, stores), () => (hasRaced = true))
      )
      yield* pool.get("k")
      yield* settle
      assert.isTrue(hasRaced)
      for (const store of stores) yield* gives(textOn(store), expected)
    })
  }
}

test("an item in its last second is not copied", 2, {}, function* (pool, [a, b]) {
  yield* a.seed("k", "v", { ttl: "1 second" })
  yield* holds(pool.get("k"), "v")
  yield* settle
  yield* misses(b.peek("k"))
})

test("a copy whose outcome is unknown is removed", 2, {}, function* (pool, [a, b]) {
  yield* a.seed("k", "v")
  yield* b.fail({ command: "Store", reason: "Timeout", when: "after" })
  yield* pool.get("k")
  yield* settle
  yield* gives(sent(b, "Store"), 1)
  yield* misses(b.peek("k"))
})

test(
  "replicas that differ are counted and left alone; a failure is no miss",
  4,
  { readRepairCount: 3 },
  function* (pool, [a, b, c, d], { count }) {
    yield* a.seed("k", "one")
    yield* b.seed("k", "two")
    for (const store of [a, b, c]) yield* store.seed("same", "v")
    yield* d.fail({ command: "Get", key: "same", reason: "Timeout" })
    assert.strictEqual((yield* pool.getMany(["k", "same"])).size, 2)
    yield* settle
    yield* gives(count(MemcachedMetrics.replicaMismatches), 1)
    for (const store of [a, b, c, d]) yield* gives(sent(store, "Store"), 0)
  }
)

test(
  "the share of repairing reads follows the probability, and reads are spread",
  3,
  { readRepairProbability: 0.25 },
  function* (pool, stores) {
    for (const _ of range(4000)) yield* pool.get("k")
    const reads = yield* Effect.forEach(stores, (store) => sent(store, "Get"))
    assert.approximately(reads[0] + reads[1] + reads[2] - 4000, 1000, 100)
    for (const each of reads) assert.approximately(each, 5000 / 3, 150)
  }
)

test("a read returns as soon as it has every key", 2, {}, function* (pool, [a, b]) {
  yield* a.seed("k", "v")
  yield* b.setLatency("500 millis")
  yield* holds(pool.get("k"), "v")
})

test("a key fails only when no replica could answer", 3, { readRepairProbability: 0.5 }, function* (pool, [a, b, c]) {
  yield* pool.set("k", "v")
  yield* a.setDown(true)
  yield* b.setDown(true)
  yield* c.fail({ key: "lost", reason: "Timeout" })
  for (const _ of range(30)) {
    const { failures, hits, misses: missed } = yield* pool.getResult(["k", "none", "lost"])
    assert.deepStrictEqual([[...hits.keys()], [...missed], [...failures.keys()]], [["k"], ["none"], ["lost"]])
  }
})

test("a fast failure hides no success, and a delete needs every replica", 2, {}, function* (pool, [a, b]) {
  yield* a.setDown(true)
  yield* b.setLatency("10 millis")
  const set = yield* start(pool.set("k", "v"))
  const remove = yield* start(pool.delete("k"))
  yield* TestClock.adjust("10 millis")
  yield* Fiber.join(set)
  assert.isTrue((yield* failsWith("ServerDown", Fiber.join(remove), /1 of the 2/)).mayHaveApplied)
})

test("a majority is two of three", 3, { setAcks: "majority", deleteAcks: "one" }, function* (pool, [a, b]) {
  yield* a.setDown(true)
  yield* pool.set("k", "v")
  yield* b.setDown(true)
  yield* failsWith("ServerDown", pool.set("k", "v"))
  yield* gives(pool.delete("k"), true)
})

test(
  "a replica that missed a write or delete is not read until the key is gone there",
  2,
  { readRepairProbability: 0, deleteAcks: "one" },
  function* (pool, [a, b]) {
    for (const key of ["k", "gone"]) yield* pool.set(key, "old")
    yield* b.setDown(true)
    yield* pool.set("k", "new")
    yield* pool.delete("gone")
    yield* TestClock.adjust("5 seconds")
    yield* b.setDown(false)
    for (const _ of range(30)) yield* gives(pool.getMany(["k", "gone"]), new Map([["k", "new"]]))
    yield* a.setDown(true)
    yield* misses(pool.get("k"))
    yield* TestClock.adjust("2 seconds")
    yield* gives(b.contents, new Map())
  }
)

test("a replica that is still writing is not read", 2, { readRepairProbability: 0 }, function* (pool, [, b]) {
  yield* pool.set("k", "old")
  yield* b.before({ command: "Store" }, Effect.sleep("100 millis"))
  yield* pool.set("k", "new")
  for (const _ of range(30)) yield* holds(pool.get("k"), "new")
  yield* TestClock.adjust("5 seconds")
  yield* holds(textOn(b), "new")
})

test(
  "the memory of missed writes is bounded, and says when it overflows",
  2,
  { maxMissedKeys: 10 },
  function* (pool, [, b], { logs }) {
    yield* b.setDown(true)
    for (const n of range(50)) yield* pool.set(`k${n}`, "v")
    yield* b.setDown(false)
    yield* TestClock.adjust("5 seconds")
    yield* gives(sent(b, "Delete"), 10)
    assert.lengthOf(logs, 1)
  }
)

it.effect("bad options fail the layer", () =>
  Effect.gen(function* () {
    const good = { replicas: [TestMemcached.layer()], readRepairProbability: 0 }
    const bad = [
      { replicas: [] },
      { replicas: ["host:1"] },
      { readRepairProbability: 1.5 },
      { readRepairProbability: NaN },
      { readRepairCount: -1 },
      { setAcks: 2 },
      { repairTtl: "Infinity" }
    ]
    for (const options of bad) {
      yield* failsWith(
        "InvalidArgument",
        Effect.provide(Effect.void, PoolingReadRepair.layer({ ...good, ...options })),
        new RegExp(Object.keys(options)[0])
      )
    }
  })
)

it.effect("layerBaseClient refuses what replicas cannot do", () => {
  const replica = TestMemcached.layer()
  return Effect.gen(function* () {
    const client = (yield* BaseClient.BaseClient).withStrings
    yield* client.set("k", "v")
    yield* holds(client.get("k"), "v")
    const refused = [
      client.gets("k"),
      client.add("k", "v"),
      client.incr("k"),
      client.update("k", () => ""),
      client.getsMany(["k"]),
      client.flushAll
    ]
    for (const call of refused) yield* failsWith("Unsupported", call)
  }).pipe(Effect.provide(PoolingReadRepair.layerBaseClient({ replicas: [replica, replica], readRepairProbability: 0 })))
})

it.effect("one layer listed twice makes two replicas", () =>
  Effect.gen(function* () {
    let builds = 0
    const replica = Layer.effect(
      Backend.Backend,
      Effect.map(TestMemcached.make(), ({ backend }) => (builds++, backend))
    )
    yield* Effect.provide(
      Effect.void,
      PoolingReadRepair.layer({ replicas: [replica, replica], readRepairProbability: 0 })
    )
    assert.strictEqual(builds, 2)
  })
)
