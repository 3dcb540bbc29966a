import { BaseClient, MemcachedPersistence, PoolingReadRepair } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Context, Effect, Exit, Layer, Schema } from "effect"
import { Persistable, PersistedCache, Persistence } from "effect/persistence"
import { all, gives, observed, range } from "../support/fixtures.ts"
import { asLayers, serviceOf } from "../support/replicas.ts"

class User extends Persistable.Class()("User", { primaryKey: ({ name }: any) => name, success: Schema.Number }) {}

const user = (name) => new User({ name: String(name) })
const GENERATION = 'persisted1:["users"]'

const storeOf = (persistence) => persistence.make({ storeId: "users" })
const failsFor = (reason, effect) =>
  Effect.map(Effect.flip(effect), (error: any) =>
    assert.deepStrictEqual([error._tag, error.cause.reason._tag], ["PersistenceError", reason])
  )

/** The body is given a store of each layer, both built in one go as an application would. */
const test = (name, body) =>
  it.effect(name, () =>
    observed(function* ({ logs }) {
      const build = Layer.buildWithMemoMap(yield* Layer.makeMemoMap, yield* Effect.scope)
      const [strict, lenient] = yield* Effect.forEach(
        [MemcachedPersistence.layer, MemcachedPersistence.layerOrMiss],
        (layer) => Effect.map(build(layer), Context.get(Persistence.Persistence))
      )
      const stores = { strict: yield* storeOf(strict), lenient: yield* storeOf(lenient) }
      yield* body(stores, yield* TestMemcached.TestMemcached, { logs, persistence: lenient })
    }).pipe(Effect.provide(TestMemcached.layer()))
  )

test("layerOrMiss goes on through an outage, with a few log lines", function* (_, server, { logs, persistence }) {
  const cache = yield* PersistedCache.make(({ name }) => Effect.succeed(Number(name)), {
    storeId: "users",
    timeToLive: () => "1 minute"
  }).pipe(Effect.provideService(Persistence.Persistence, persistence))
  yield* server.setDown(true)
  for (const n of range(1000)) yield* gives(cache.get(user(n)), n)
  assert.lengthOf(logs, 4)
  assert.match(logs[3], /1,?000/)
  yield* server.setDown(false)
  yield* cache.get(user(1000))
  assert.strictEqual((yield* server.contents).size, 2)
})

test("remove and clear fail in an outage, and so does everything on the plain layer", function* ({
  lenient,
  strict
}, server) {
  yield* server.setDown(true)
  const calls = [lenient.remove(user(1)), lenient.clear, strict.get(user(1)), strict.set(user(1), Exit.succeed(1))]
  for (const call of calls) yield* failsFor("ServerDown", call)
})

test("without its generation's server a store fails, or misses", function* ({ lenient, strict }, server) {
  yield* strict.set(user(1), Exit.succeed(1))
  yield* gives(lenient.get(user(1)), Exit.succeed(1))
  yield* server.fail({ key: GENERATION, reason: "Timeout" })
  yield* failsFor("Timeout", strict.get(user(1)))
  yield* gives(lenient.get(user(1)), undefined)
  yield* lenient.set(user(2), Exit.succeed(2))
})

test("layerOrMiss keeps the keys of the servers that answer", function* ({ lenient }, server) {
  const entries = range(3).map((n) => [user(n), Exit.succeed(n)])
  yield* server.fail({ key: 'persisted1:["users","1"]', reason: "ConnectionFailed" })
  yield* lenient.setMany(entries)
  yield* gives(lenient.getMany(range(3).map(user)), [Exit.succeed(0), undefined, Exit.succeed(2)])
})

test("layerOrMiss hides no fault but an outage", function* ({ lenient }, server) {
  yield* server.fail({ key: 'persisted1:["users","0"]', reason: "Timeout" })
  yield* server.fail({ key: 'persisted1:["users","1"]', reason: "AuthFailed" })
  yield* failsFor("AuthFailed", lenient.getMany(range(2).map(user)))
  yield* failsFor("AuthFailed", lenient.setMany(range(2).map((n) => [user(n), Exit.succeed(n)])))
})

it.live("on replicas, concurrent first writers share one generation", () =>
  Effect.gen(function* () {
    const servers = yield* Effect.replicateEffect(TestMemcached.make(), 2)
    const replicas = asLayers(servers.map((server) => server.backend))
    const client = yield* serviceOf(
      PoolingReadRepair.layerBaseClient({ replicas, readRepairProbability: 0, setAcks: "all" }),
      BaseClient.BaseClient
    )
    const layer = Layer.provide(MemcachedPersistence.layer, Layer.succeed(BaseClient.BaseClient, client))
    const open = Effect.flatMap(serviceOf(layer, Persistence.Persistence), storeOf)
    const [mine, theirs] = [yield* open, yield* open]
    for (const server of servers) yield* server.setLatency("5 millis")
    const users = range(50).map(user)
    const fill = all(users.map((each, n) => Effect.delay(mine.set(each, Exit.succeed(n)), n % 25)))
    const isFull = gives(theirs.getMany(users), range(50).map(Exit.succeed))

    yield* Effect.andThen(fill, isFull)
    yield* theirs.remove(users[0])
    yield* gives(mine.get(users[0]), undefined)
    yield* theirs.clear
    yield* gives(mine.get(users[1]), undefined)
    for (const server of servers) yield* server.evict(GENERATION)
    yield* Effect.andThen(fill, isFull)
  })
)
