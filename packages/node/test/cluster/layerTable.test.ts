/** Checks the docs' table of features by layer: each cell must say what its row really does on its column. */
import {
  Backend,
  BaseClient,
  Conditional,
  Lock,
  MemcachedPersistence,
  MemcachedRateLimiter,
  PoolingReadRepair,
  Row,
  TaggedCache,
  Twemcache
} from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Duration, Effect, Exit, Layer, Option, Schema, Stream } from "effect"
import { Persistable, Persistence, RateLimiter } from "effect/persistence"
import { readFileSync } from "node:fs"
import { asLayers, serviceOf } from "../../../core/test/support/replicas.ts"
import { eventually, gives, holds, live, memcached, misses } from "../support/fixtures.ts"

const [[, , ...columnNames], , ...table] = readFileSync(new URL("../../../../docs/layers.md", import.meta.url), "utf8")
  .split(/^## Layers$/m)[1]
  .split("\n")
  .filter((line) => line.startsWith("|"))
  .map((line) =>
    line
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim().replaceAll("`", ""))
  )

const onServer = Effect.flatMap(memcached(), ({ address }) => NodeMemcached.make({ servers: address }))

/** Each gives a backend of its own, with no items. */
const columns = {
  Servers: onServer,
  Testkit: Effect.map(TestMemcached.make(), ({ backend }) => backend),
  Replicas: Effect.flatMap(Effect.all([onServer, onServer]), (backends) =>
    serviceOf(
      PoolingReadRepair.layerBackend({ replicas: asLayers(backends), readRepairProbability: 0 }),
      Backend.Backend
    )
  )
}

const filtered = (next) => ({ execute: (command) => next.execute(command) })

const on = (column, layer, service) =>
  Effect.flatMap(column, (backend) =>
    serviceOf(layer.pipe(Layer.provide(BaseClient.layer), Layer.provide(asLayers([backend])[0])), service)
  )
const stringsOn = (column, layer = BaseClient.layer, service = BaseClient.BaseClient) =>
  Effect.map(on(column, layer, service), (client) => client.withStrings)

/** A check on a client of strings. */
const using = (body) => (column) => Effect.flatMap(stringsOn(column), (client) => Effect.gen(() => body(client)))

const withItem = (call) =>
  using(function* (client) {
    yield* Effect.orDie(client.set("k", "1"))
    yield* call(client)
  })

const upserts = Effect.fnUntraced(function* (client) {
  yield* gives(Effect.all([client.upsert("k", "new", 2), client.upsert("k", "old", 1)]), [true, false])
  yield* holds(client.getv("k"), { value: "new", flags: 0, version: 2n })
})

const simple = using(function* (client) {
  yield* client.set("a", "1")
  yield* client.setMany([
    ["b", "2"],
    ["c", "3"]
  ])
  assert.strictEqual((yield* client.storeMany([{ key: "d", value: "4" }])).failures.size, 0)
  yield* client.delete("a")
  assert.strictEqual((yield* client.deleteMany(["b", "none"])).failures.size, 0)
  yield* misses(client.get("a"))
  assert.deepStrictEqual(Object.fromEntries(yield* client.getMany(["b", "c", "d"])), { c: "3", d: "4" })
})

class User extends Persistable.Class()("User", { primaryKey: () => "k", success: Schema.Number }) {}

const persists = (layer) =>
  Effect.fnUntraced(function* (column) {
    const store = yield* (yield* on(column, layer, Persistence.Persistence)).make({ storeId: "users" })
    yield* store.set(new User(), Exit.succeed(1))
    yield* gives(store.get(new User()), Exit.succeed(1))
    yield* store.clear
    yield* gives(store.get(new User()), undefined)
  })

/** For each row, its checks. One succeeds, with the cell's text if that is not "yes", or fails for the cell's reason. */
const rows = {
  "BaseClient.layer: get, set, delete and their batches": [simple],
  "BaseClient.layer: getOrLoad, getOrLoadMany": [{}, { ttl: "1 hour", refreshWithin: "1 minute" }].map((options) =>
    using(function* (client) {
      const strictly = { ...options, onCacheError: "fail" }
      yield* gives(client.getOrLoad("a", Effect.succeed("1"), strictly), "1")
      yield* gives(client.getOrLoad("a", Effect.die("loaded again"), strictly), "1")
      const load = (keys) => Effect.succeed(new Map(keys.map((key) => [key, "2"])))
      assert.deepStrictEqual(Object.fromEntries(yield* client.getOrLoadMany(["a", "b", "c"], load, strictly)), {
        a: "1",
        b: "2",
        c: "2"
      })
      yield* holds(client.get("c"), "2")
    })
  ),
  "BaseClient.layer: invalidate, withLocalCache": [
    using(function* (client) {
      const local = client.withLocalCache("1 hour")
      for (const value of ["1", "2", "3"]) yield* gives(local.getOrLoad("k", Effect.succeed(value)), "1")
      yield* client.invalidate("k")
      yield* misses(local.get("k"))
    })
  ],
  "TaggedCache, invalidateTags": [
    using(function* (client) {
      yield* client.invalidateTags("tag")
    }),
    using(function* (client) {
      const tagged = TaggedCache.make(client, () => "tag")
      yield* tagged.set("k", "1")
      yield* holds(tagged.get("k"), "1")
    })
  ],
  "BaseClient.layer: CAS, add, update, counters, touch": [
    (client) =>
      Effect.flatMap(client.gets("k"), (item) => client.checkAndSet("k", "2", Option.getOrThrow<any>(item).token)),
    (client) => gives(client.add("k", "2"), false),
    (client) =>
      gives(
        client.update("k", () => "2"),
        "2"
      ),
    (client) => holds(client.incr("k"), 2n),
    (client) => gives(client.touch("k", {}), true)
  ].map(withItem),
  "BaseClient.layer: namespace, markStale, scan": [
    (client) => misses(client.namespace("n").get("k")),
    (client) => gives(client.markStale("k"), true),
    (client) => gives(Stream.runCollect(client.scan()), ["k"])
  ].map(withItem),
  "A filter of your own": [(column) => simple(Effect.map(column, filtered))],
  "Twemcache.layer: upsert": [
    (column) => Effect.flatMap(stringsOn(column, Twemcache.layer, Twemcache.Twemcache), upserts)
  ],
  "Twemcache.layerNative: upsert": [
    (column) => Effect.flatMap(stringsOn(column, Twemcache.layerNative, Twemcache.Twemcache), upserts)
  ],
  "PoolingReadRepair.layer": [
    Effect.fnUntraced(function* (column) {
      const backends = yield* Effect.all([column, column])
      const [a, b] = yield* Effect.forEach(backends, (backend) => stringsOn(Effect.succeed(backend)))
      const layer = PoolingReadRepair.layer({ replicas: asLayers(backends), readRepairProbability: 1, setAcks: "all" })
      const pool = (yield* serviceOf(layer, PoolingReadRepair.PoolingReadRepair)).withStrings
      yield* pool.set("k", "v")
      for (const replica of [a, b]) yield* holds(replica.get("k"), "v")
      yield* b.delete("k")
      yield* holds(pool.get("k"), "v")
      return Exit.isSuccess(yield* Effect.exit(eventually(holds(b.get("k"), "v"), 2000))) ? "yes" : "no repairs"
    })
  ],
  "Twemcache.layerReplicated: upsert": [
    Effect.fnUntraced(function* (column) {
      const layer = Twemcache.layerReplicated({
        replicas: asLayers(yield* Effect.all([column, column])),
        readRepairProbability: 1
      })
      yield* upserts((yield* serviceOf(layer, Twemcache.Replicated)).withStrings)
    })
  ],
  "MemcachedPersistence.layer, layerOrMiss": [MemcachedPersistence.layer, MemcachedPersistence.layerOrMiss].map(
    persists
  ),
  "MemcachedRateLimiter.layerStore": [
    Effect.fnUntraced(function* (column) {
      const store = yield* on(column, MemcachedRateLimiter.layerStore, RateLimiter.RateLimiterStore)
      const take = store.fixedWindow({ key: "k", tokens: 1, refillRate: Duration.minutes(1), limit: 5 })
      const [count] = yield* Effect.mapError(Effect.andThen(take, take), (error: any) => error.reason.cause)
      assert.strictEqual(count, 2)
    })
  ],
  "Lock, Row, Conditional": [
    (client) => gives(Lock.withLock(client, "k", Effect.succeed(1)), 1),
    (client) => Row.make(client).withStrings.set("k", "field", "v"),
    (client) =>
      gives(
        Conditional.make(client).replace("k", () => true, "v"),
        { _tag: "NotFound" }
      )
  ].map((call) => (column) => Effect.asVoid(Effect.flatMap(stringsOn(column), call)))
}

it("the table has the rows and columns that are checked", () => {
  assert.deepStrictEqual([table.map(([name]) => name), columnNames], [Object.keys(rows), Object.keys(columns)])
})

for (const [rowName, , ...cells] of table) {
  for (const [index, columnName] of columnNames.entries()) {
    live(`${rowName} on ${columnName}, bare or under a filter: ${cells[index]}`, function* () {
      for (const column of [columns[columnName], Effect.map(columns[columnName], filtered)]) {
        for (const check of rows[rowName]) {
          const outcome = Effect.match(Effect.scoped(check(column)), {
            onSuccess: (cell) => cell ?? "yes",
            onFailure: (error: any) => error.reason?._tag ?? error
          })
          yield* gives(outcome, cells[index])
        }
      }
    })
  }
}
