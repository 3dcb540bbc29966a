import { MemcachedMetrics, PoolingReadRepair } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, describe, it } from "@effect/vitest"
import { Clock, Effect, Fiber, Random } from "effect"
import { TestClock } from "effect/testing"
import { all, failsWith, gives, holds, misses, observed, range, settle, start } from "../support/fixtures.ts"
import { heldBy, twemcacheOn, versionedOn } from "../support/replicas.ts"

const BACKUP_MILLIS = 10

const plainOn = (replicas, options) =>
  Effect.map(PoolingReadRepair.make({ replicas, ...options }), (pool) => pool.withStrings)

const READS = ["Get", "Gets", "Getv"]
const readsOn = (stores) =>
  Effect.forEach(stores, (store: any) =>
    Effect.map(
      Effect.tap(store.commands, store.clearCommands),
      (commands: any) => commands.filter(({ _tag }) => READS.includes(_tag)).length
    )
  )

/** Runs an effect while the test clock goes on in steps, and gives the milliseconds that it took. */
const timed = Effect.fnUntraced(function* (effect, stepMillis = 5) {
  const startedAt = yield* Clock.currentTimeMillis
  const fiber = yield* start(Effect.andThen(effect, Clock.currentTimeMillis))
  for (yield* settle; fiber.pollUnsafe() === undefined; yield* settle) yield* TestClock.adjust(stepMillis)
  return (yield* Fiber.join(fiber)) - startedAt
})

for (const [kind, open] of Object.entries({ PoolingReadRepair: plainOn, "Twemcache.Replicated": versionedOn })) {
  const test = (name, count, options, body) =>
    it.effect(name, () =>
      observed(function* (observer) {
        const stores = yield* Effect.forEach(range(count), () => TestMemcached.make())
        const backends = stores.map(({ backend }) => backend)
        const pool: any = yield* open(backends, { readRepairProbability: 0, setAcks: "all", ...options })
        yield* pool.set("k", "v")
        yield* readsOn(stores)
        yield* body(pool, stores, observer)
      }).pipe(Random.withSeed(name))
    )
  const read = (pool) => holds(pool.get("k"), "v")

  describe(kind, () => {
    test("healthy replicas share the reads evenly, with no backups", 3, {}, function* (pool, stores, { count }) {
      for (const [index, store] of stores.entries()) yield* store.setLatency(1 + index / 2)
      yield* timed(all(range(6).map(() => Effect.replicateEffect(read(pool), 100))), 0.5)
      for (const reads of yield* readsOn(stores)) assert.closeTo(reads, 200, 50)
      yield* gives(count(MemcachedMetrics.backupReads), 0)
    })

    for (const [fault, latency] of Object.entries({ slow: "600 millis", frozen: "1 hour" })) {
      test(
        `a ${fault} replica holds up few reads, briefly, and then recovers`,
        2,
        {},
        function* (pool, stores, { count }) {
          yield* stores[0].setLatency(latency)
          const waits: Array<number> = []
          for (const _ of range(100)) {
            waits.push(yield* timed(read(pool)))
            yield* TestClock.adjust("30 millis")
          }
          const late = waits.filter((millis) => millis > 0)
          assert.strictEqual(Math.max(...waits), BACKUP_MILLIS)
          assert.isAtMost(late.length, 3)
          yield* gives(count(MemcachedMetrics.backupReads), late.length)

          yield* stores[0].heal
          yield* TestClock.adjust("3 seconds")
          yield* readsOn(stores)
          yield* Effect.replicateEffect(read(pool), 200)
          for (const reads of yield* readsOn(stores)) assert.closeTo(reads, 100, 30)
        }
      )
    }

    test("a replica with a long queue is avoided before any time has passed", 2, {}, function* (pool, stores) {
      yield* stores[0].setLatency("1 hour")
      let answered = 0
      for (const _ of range(100)) yield* Effect.andThen(start(Effect.map(read(pool), () => answered++)), settle)
      assert.isAtLeast(answered, 90)
    })

    test("a burst and a batch each get past frozen replicas within the delay", 3, {}, function* (pool, stores) {
      const keys = range(500).map(String)
      yield* all(keys.map((key) => pool.set(key, key)))
      for (const store of stores) yield* store.setLatency(1)
      yield* stores[0].setLatency("1 hour")
      const batch = Effect.map(pool.getMany(keys), (found: any) => assert.strictEqual(found.size, 500))
      assert.isAtMost(yield* timed(all(range(900).map(() => read(pool))), 1), 2 * BACKUP_MILLIS)
      yield* stores[1].setLatency("1 hour")
      assert.isAtMost(yield* timed(all([batch, batch, batch]), 1), 3 * BACKUP_MILLIS)
    })

    test("backups add about a tenth when all replicas are slow", 3, {}, function* (pool, stores) {
      for (const store of stores) yield* store.setLatency("50 millis")
      yield* timed(all(range(50).map(() => Effect.replicateEffect(read(pool), 20))))
      yield* TestClock.adjust("1 second")
      const total = (yield* readsOn(stores)).reduce((a, b) => a + b)
      assert.isTrue(total > 1000 && total <= 1130, `${total} reads`)
    })

    test("no backup goes to a replica that missed a write", 2, { setAcks: "one" }, function* (pool, [slow, behind]) {
      yield* behind.fail({ reason: "ServerDown", command: ({ _tag }) => !READS.includes(_tag) })
      yield* pool.set("k", "new")
      yield* slow.setLatency("200 millis")
      assert.strictEqual(yield* timed(all(range(20).map(() => holds(pool.get("k"), "new")))), 200)
    })

    test(
      "a repairing read does not wait for a late replica",
      3,
      { readRepairProbability: 0.99 },
      function* (pool, stores) {
        yield* stores[0].setLatency("1 hour")
        for (const _ of range(10))
          assert.isAtMost(yield* timed(all([read(pool), misses(pool.get("none"))])), BACKUP_MILLIS)
      }
    )

    test("with backups off, a slow replica is still avoided", 2, { backupAfter: "Infinity" }, function* (pool, stores) {
      yield* stores[0].setLatency("600 millis")
      assert.strictEqual(yield* timed(Effect.replicateEffect(read(pool), 100), 100), 600)
    })

    test("callers that leave do not cost a replica its share", 2, {}, function* (pool, stores) {
      yield* stores[0].setLatency("1 hour")
      for (const _ of range(50)) yield* Effect.flatMap(start(read(pool)), Fiber.interrupt)
      yield* stores[0].heal
      yield* readsOn(stores)
      yield* Effect.replicateEffect(read(pool), 200)
      for (const reads of yield* readsOn(stores)) assert.closeTo(reads, 100, 30)
    })

    test(
      "a dead replica gets one small attempt at each interval",
      2,
      { setAcks: "one" },
      function* (pool, [, dead], { count }) {
        yield* dead.fail({ reason: "ServerDown" })
        const keys = range(2000).map(String)
        yield* all(keys.map((key) => ("upsert" in pool ? pool.upsert(key, "v", 1) : pool.set(key, "v"))))
        yield* timed(Effect.sleep("3 seconds"), 500)
        const failures = count(MemcachedMetrics.errors, { reason: "ServerDown" })
        const before = yield* failures
        yield* timed(Effect.sleep("5 seconds"), 500)
        assert.closeTo((yield* failures) - before, 5 * 16, 20)

        yield* dead.heal
        yield* dead.clearCommands
        yield* timed(Effect.sleep("3 seconds"), 50)
        assert.isAtLeast(new Set((yield* dead.commands).map(({ key }) => key)).size, keys.length)
      }
    )

    test("the backup of a large batch leaves single reads their budget", 2, {}, function* (pool, stores) {
      for (const store of stores) yield* store.setLatency("15 millis")
      yield* timed(pool.getMany(range(1000).map(String)))
      yield* stores[0].setLatency("600 millis")
      yield* stores[1].heal
      yield* TestClock.adjust("1 second")
      assert.strictEqual(yield* timed(all(range(10).map(() => read(pool)))), BACKUP_MILLIS)
    })

    test(
      "if every read repairs, a late hit is still waited for",
      2,
      { readRepairProbability: 1 },
      function* (pool, stores) {
        yield* stores[0].evict("k")
        yield* stores[1].setLatency("50 millis")
        assert.strictEqual(yield* timed(read(pool)), 50)
      }
    )

    test(
      "reads that are never answered do not cost a replica its share",
      2,
      { readRepairProbability: 0.2 },
      function* (pool, stores) {
        yield* stores[0].before({ times: Infinity }, Effect.never)
        yield* timed(all(range(100).map(() => read(pool))))
        yield* stores[0].heal
        for (const _ of range(2)) yield* Effect.andThen(TestClock.adjust("2 seconds"), read(pool))
        yield* readsOn(stores)
        yield* Effect.replicateEffect(read(pool), 200)
        for (const reads of yield* readsOn(stores)) assert.closeTo(reads, 120, 30)
      }
    )

    test(
      "a missed delete does not wait behind a dead server's keys",
      2,
      { setAcks: "one", deleteAcks: "one" },
      function* (pool, [, cluster]) {
        yield* cluster.fail({ reason: "ServerDown", key: /^dead/ })
        yield* all(range(3000).map((n) => pool.set(`dead${n}`, "v")))
        yield* timed(Effect.sleep("3 seconds"), 500)
        yield* cluster.fail({ reason: "Timeout", key: "k", times: 1 })
        yield* pool.delete("k")
        yield* timed(Effect.sleep("2 seconds"), 500)
        yield* misses(cluster.peek("k"))
      }
    )

    test("a bad backupAfter is refused", 1, {}, function* (_, [{ backend }]) {
      for (const backupAfter of [10, "0 millis", "soon"])
        yield* failsWith("InvalidArgument", open([backend], { readRepairProbability: 0, backupAfter }), /backupAfter/)
    })
  })
}

const versioned = (name, options, body) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const stores = yield* Effect.forEach(range(3), () => TestMemcached.make())
      const backends = stores.map(({ backend }) => backend)
      yield* body(yield* versionedOn(backends, options), stores, yield* Effect.forEach(backends, twemcacheOn))
    })
  )

versioned(
  "mixed answers to an upsert start a repair",
  { readRepairProbability: 0, setAcks: "all" },
  function* (pool, stores, each) {
    yield* pool.upsert("k", "three", 3)
    yield* stores[1].evict("k")
    yield* gives(pool.upsert("k", "two", 2), false)
    yield* settle
    yield* gives(heldBy(each), ["three@3", "three@3", "three@3"])
  }
)

versioned(
  "if every read repairs, a late replica's higher version is still waited for",
  {},
  function* (pool, stores, each) {
    yield* each[0].upsert("k", "old", 1)
    yield* each[1].upsert("k", "new", 2)
    yield* stores[1].setLatency("100 millis")
    assert.strictEqual(yield* timed(holds(pool.get("k"), "new")), 100)
  }
)

versioned(
  "with majority writes, a late read still waits for a majority",
  { setAcks: "majority" },
  function* (pool, stores, each) {
    for (const [index, client] of each.entries()) yield* client.upsert("k", `v${index && 1}`, index && 1)
    yield* stores[1].setLatency("100 millis")
    yield* stores[2].setLatency("1 hour")
    assert.strictEqual(yield* timed(holds(pool.get("k"), "v1")), 100)
  }
)

for (const [name, readRepairCount, slowDown] of [
  ["a failover", 2, (stores) => Effect.andThen(stores[0].setDown(true), stores[1].setLatency(40))],
  ["a spare replica", 1, (stores) => Effect.andThen(stores[0].setLatency(40), stores[1].setLatency(40))]
] as const) {
  versioned(
    `${name} does not make one replica count as a majority`,
    { setAcks: "majority", readRepairCount },
    function* (pool, stores, each) {
      const keys = range(20).map(String)
      for (const key of keys)
        for (const [index, version] of [2, 2, 1].entries()) yield* each[index].upsert(key, `v${version}`, version)
      yield* slowDown(stores)
      yield* timed(all(keys.map((key) => holds(pool.get(key), "v2"))))
    }
  )
}
