import { MemcachedMetrics, Twemcache } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Duration, Effect, Exit, Fiber, Option, Random, Scope } from "effect"
import { TestClock } from "effect/testing"
import { all, dice, failsWith, gives, holds, misses, observed, range, settle, start } from "../support/fixtures.ts"
import { heldBy, sent, twemcacheOn, versionedOn } from "../support/replicas.ts"

/** The body is given the client, the stores, and `own`: another process's client on each store alone. */
const test = (name, count, options, body) =>
  it.effect(name, () =>
    observed(function* (observer) {
      const stores = yield* Effect.forEach(range(count), () => TestMemcached.make())
      const backends = stores.map((store) => store.backend)
      const own = yield* Effect.forEach(backends, twemcacheOn)
      yield* body(yield* versionedOn(backends, options), stores, { own, backends, ...observer })
    }).pipe(Random.withSeed(name))
  )

const pass = (duration) => Effect.andThen(settle, Effect.andThen(TestClock.adjust(duration), settle))
const never = { readRepairProbability: 0 }

test("an upsert reaches every replica, and an older one is refused", 3, {}, function* (pool, _, { own }) {
  yield* gives(Effect.all([pool.upsert("k", "a", 5, { flags: 2 }), pool.upsert("k", "b", 4)]), [true, false])
  yield* settle
  yield* gives(heldBy(own), ["a@5", "a@5", "a@5"])
  yield* holds(pool.get("k"), "a")
  yield* holds(pool.getWithFlag("k"), { value: "a", flags: 2 })
  yield* gives(pool.getMany(["k", "none"]), new Map([["k", "a"]]))
  yield* gives(pool.getvMany(["k", "none"]), new Map([["k", { value: "a", flags: 2, version: 5n }]]))
  assert.deepStrictEqual([...(yield* pool.getvResult(["k", "bad key"])).failures.keys()], ["bad key"])
  yield* failsWith("InvalidArgument", pool.upsert("k", "v", -1))
  yield* failsWith("InvalidKey", pool.upsert("bad key", "v", 1))
  for (const name of ["gets", "checkAndSet", "update", "add"]) assert.notProperty(pool, name)
})

test("a read gives the highest version, and repairs who is behind or misses", 3, {}, function* (pool, stores, context) {
  const { count, own } = context
  yield* own[0].upsert("k", "old", 1)
  yield* own[1].upsert("k", "new", 2, { flags: 5, ttl: "60 seconds" })
  yield* TestClock.adjust("20 seconds")
  yield* holds(pool.get("k"), "new")
  yield* settle
  yield* gives(heldBy(own), ["new@2", "new@2", "new@2"])
  for (const store of stores)
    assert.deepInclude(Option.getOrThrow(yield* store.peek("k")), { flags: 5, ttl: Duration.seconds(40) })
  yield* gives(count(MemcachedMetrics.repairs, { outcome: "repaired" }), 2)
})

test("a read waits for a slow replica that has the highest version", 2, {}, function* (pool, [, b], { own }) {
  yield* own[0].upsert("k", "old", 1)
  yield* own[1].upsert("k", "new", 2)
  yield* b.setLatency("100 millis")
  const read = yield* start(pool.get("k"))
  yield* pass("100 millis")
  yield* holds(Fiber.join(read), "new")
})

test("two values of one version are counted and left alone", 2, {}, function* (pool, _, { count, own }) {
  yield* own[0].upsert("k", "a", 1)
  yield* own[1].upsert("k", "b", 1)
  yield* pool.get("k")
  yield* settle
  yield* gives(heldBy(own), ["a@1", "b@1"])
  yield* gives(count(MemcachedMetrics.replicaMismatches), 1)
})

test("a key fails only when no replica could answer", 2, {}, function* (pool, [a, b]) {
  yield* pool.upsert("k", "v", 1)
  yield* settle
  yield* a.setDown(true)
  yield* holds(pool.get("k"), "v")
  yield* misses(pool.get("none"))
  yield* b.setDown(true)
  yield* failsWith("ServerDown", pool.get("k"))
})

test(
  "a replica that missed an upsert is not believed, and catches up unread",
  2,
  never,
  function* (pool, [, b], { own }) {
    yield* pool.upsert("k", "old", 1)
    yield* settle
    yield* b.setDown(true)
    for (const key of ["k", "fresh"]) yield* pool.upsert(key, "new", 2)
    yield* pass("5 seconds")
    yield* b.setDown(false)
    for (const _ of range(30))
      yield* gives(all([pool.get("k"), pool.get("fresh")]), [Option.some("new"), Option.some("new")])
    yield* gives(heldBy(own), ["new@2", "old@1"])
    yield* pass("2 seconds")
    for (const key of ["k", "fresh"]) yield* gives(heldBy(own, key), ["new@2", "new@2"])
    yield* gives(sent(b, "Delete"), 0)
    yield* b.clearCommands
    yield* pass("5 seconds")
    yield* gives(b.commands, [])
  }
)

test("a missed upsert does not cost a higher version from another process", 2, {}, function* (pool, [, b], { own }) {
  yield* b.setDown(true)
  yield* pool.upsert("k", "mine", 2)
  yield* settle
  yield* b.setDown(false)
  yield* own[1].upsert("k", "theirs", 3)
  yield* holds(pool.get("k"), "theirs")
  yield* pass("5 seconds")
  yield* gives(heldBy(own), ["theirs@3", "theirs@3"])
})

test(
  "a replica that is behind and alone gives a miss, and refuses a lower version",
  2,
  never,
  function* (pool, [a, b]) {
    yield* pool.upsert("k", "old", 1)
    yield* settle
    yield* b.setDown(true)
    yield* pool.upsert("k", "new", 5)
    yield* settle
    yield* a.setDown(true)
    yield* b.setDown(false)
    for (const _ of range(10)) yield* misses(pool.get("k"))
    yield* gives(pool.upsert("k", "between", 3), false)
    yield* misses(pool.get("k"))
    yield* gives(pool.upsert("k", "new", 5), true)
    yield* holds(pool.get("k"), "new")
  }
)

test("an old version does not outlive the missed one that expired", 2, {}, function* (pool, [, b], { own }) {
  yield* pool.upsert("k", "old", 1)
  yield* settle
  yield* b.setDown(true)
  yield* pool.upsert("k", "brief", 2, { ttl: "3 seconds" })
  yield* pass("5 seconds")
  yield* b.setDown(false)
  yield* misses(pool.get("k"))
  yield* pass("2 seconds")
  yield* gives(heldBy(own), ["none", "none"])
})

for (const [name, write, expected] of [
  ["delete", (pool) => pool.delete("k"), "none"],
  ["set", (pool) => pool.set("k", "plain"), "plain@0"]
] as const) {
  test(
    `a ${name} does not overtake an upsert on a slow replica`,
    2,
    { deleteAcks: "one" },
    function* (pool, [, b], { own }) {
      yield* b.before({ command: "Gets" }, Effect.sleep("100 millis"))
      yield* pool.upsert("k", "v", 5)
      yield* write(pool)
      yield* pass("100 millis")
      yield* gives(heldBy(own), [expected, expected])
    }
  )

  for (const command of ["Gets", "Store"]) {
    test(
      `a ${name} wins over a repair that is about to send ${command}`,
      2,
      { deleteAcks: "one" },
      function* (pool, [, b], { own }) {
        yield* own[0].upsert("k", "v", 5)
        yield* b.before({ command }, Effect.sleep("10 millis"))
        yield* pool.get("k")
        yield* settle
        yield* write(pool)
        yield* pass("10 millis")
        yield* gives(heldBy(own), [expected, expected])
      }
    )
  }
}

test("another process's delete undoes a repair", 2, {}, function* (pool, [a, b], { count, own }) {
  yield* own[0].upsert("k", "v", 5)
  yield* b.before({ command: "Store" }, a.evict("k"))
  yield* pool.get("k")
  yield* settle
  yield* gives(heldBy(own), ["none", "none"])
  yield* gives(count(MemcachedMetrics.repairs, { outcome: "undone" }), 1)
})

test("a missed delete goes ahead of a later upsert", 2, { deleteAcks: "one" }, function* (pool, [, b], { own }) {
  yield* pool.upsert("k", "deleted", 9)
  yield* settle
  yield* b.fail({ command: "Delete", reason: "Timeout", times: 1 })
  yield* pool.delete("k")
  yield* gives(pool.upsert("k", "again", 1), true)
  yield* settle
  yield* gives(heldBy(own), ["again@1", "again@1"])
  yield* pass("5 seconds")
  yield* gives(heldBy(own), ["again@1", "again@1"])
})

test(
  "a deleted version is not repaired back from a replica that was cut off",
  2,
  { deleteAcks: "one" },
  function* (pool, [, b], { own }) {
    yield* pool.upsert("k", "deleted", 9)
    yield* settle
    yield* b.setDown(true)
    yield* pool.delete("k")
    yield* pool.upsert("k", "again", 1)
    yield* pass("5 seconds")
    yield* b.setDown(false)
    yield* holds(pool.get("k"), "again")
    yield* pass("3 seconds")
    yield* holds(pool.get("k"), "again")
    yield* settle
    yield* gives(heldBy(own), ["again@1", "again@1"])
  }
)

test("a failed upsert says whether it may have applied", 2, { setAcks: "all" }, function* (pool, [a, b], { own }) {
  const flag = (version) =>
    Effect.map(failsWith("ServerDown", pool.upsert("k", "v", version)), (error) => error.mayHaveApplied)
  yield* b.setDown(true)
  yield* gives(flag(5), true)
  yield* gives(flag(4), false)
  yield* a.setDown(true)
  yield* gives(flag(6), false)
  yield* a.setDown(false)
  yield* pass("5 seconds")
  yield* gives(heldBy([own[0]]), ["v@5"])
})

test("a long queue of writes to one key ends when all fail at once", 1, {}, function* (pool, [a]) {
  yield* a.before({ command: "Gets" }, Effect.sleep("10 millis"))
  const calls = yield* start(
    all(range(6000).map((n) => Effect.exit(n % 2 ? pool.delete("k") : pool.upsert("k", "v", n))))
  )
  yield* settle
  yield* a.setDown(true)
  yield* TestClock.adjust("10 millis")
  for (const exit of (yield* Fiber.join(calls)).slice(1)) assert.isTrue(Exit.hasFails(exit))
})

it.live("closing waits until the slower replica has what was acknowledged", () =>
  Effect.gen(function* () {
    const [a, b] = yield* Effect.replicateEffect(TestMemcached.make(), 2)
    const scope = yield* Scope.make()
    const pool = yield* Scope.provide(versionedOn([a.backend, b.backend], { deleteAcks: "one" }), scope)
    yield* b.setLatency("20 millis")
    yield* Effect.all([pool.upsert("k", "first", 5), pool.delete("k"), pool.upsert("k", "last", 1)])
    yield* Scope.close(scope, Exit.void)
    yield* b.heal
    yield* gives(heldBy([yield* twemcacheOn(b.backend)]), ["last@1"])
    yield* failsWith("Closed", pool.upsert("k", "late", 2))
  })
)

it.effect("bad options fail the layer", () =>
  Effect.gen(function* () {
    const good = { replicas: [TestMemcached.layer()], readRepairProbability: 0 }
    for (const bad of [{ replicas: [] }, { replicas: undefined }, { readRepairCount: -1 }, { setAcks: 2 }]) {
      const layer = Twemcache.layerReplicated({ ...good, ...bad })
      yield* failsWith("InvalidArgument", Effect.provide(Effect.void, layer), new RegExp(Object.keys(bad)[0]))
    }
  })
)

for (const seed of range(20)) {
  test(
    `writers in any order converge though replicas are cut off, seed ${seed}`,
    3,
    {},
    function* (reader, stores, { backends, own }) {
      const roll = dice(seed)
      const keys = ["a", "b", "c"]
      const scope = yield* Scope.make()
      const writers = yield* Effect.forEach(range(3), () =>
        Scope.provide(versionedOn(backends, { readRepairProbability: roll.pick([0, 0.3]), readRepairCount: 1 }), scope)
      )
      const highest = new Map()
      const calls = []
      for (const step of range(120)) {
        // Only one replica is down at a time, but a write of several commands may span two outages.
        const away = step % 15 === 0 ? roll.below(4) : undefined
        for (const [index, store] of stores.entries()) {
          if (away !== undefined) yield* store.setDown(index === away)
          yield* store.setLatency(Duration.millis(roll.below(8)))
        }
        const [writer, key, version] = [roll.pick(writers), roll.pick(keys), roll.below(1000)]
        const note = Effect.sync(() => highest.set(key, Math.max(version, highest.get(key) ?? 0)))
        const call =
          roll.below(4) === 0 ? writer.get(key) : Effect.tap(writer.upsert(key, `v${version}`, version), note)
        calls.push(yield* start(call))
        yield* TestClock.adjust(roll.below(10))
      }
      yield* pass("1 second")
      yield* Fiber.joinAll(calls)
      // Half of the runs close the writers first, which discards their records of missed writes.
      if (seed % 2 === 0) yield* Scope.close(scope, Exit.void)
      for (const store of stores) yield* store.heal

      const found = yield* reader.getvMany(keys)
      yield* pass("3 seconds")
      for (const key of keys) {
        const version = highest.get(key)
        assert.strictEqual(found.get(key).version, BigInt(version))
        yield* gives(
          heldBy(own, key),
          range(3).map(() => `v${version}@${version}`)
        )
      }
    }
  )
}
