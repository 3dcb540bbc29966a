import { BaseClient, PoolingReadRepair } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { assert } from "@effect/vitest"
import { Effect, Exit, Scope } from "effect"
import { asLayers, heldBy, serviceOf, twemcacheOn, versionedOn } from "../../../core/test/support/replicas.ts"
import { dice, eventually, gives, holds, live, memcached, proxyTo, range, raw } from "../support/fixtures.ts"

const backendsOn = (servers, options = {}) =>
  Effect.forEach(servers, ({ address }: any) => NodeMemcached.make({ servers: address, ...options }))

const clientOn = (backends, options = {}) =>
  Effect.map(
    serviceOf(
      PoolingReadRepair.layerBaseClient({ replicas: asLayers(backends), readRepairProbability: 0, ...options }),
      BaseClient.BaseClient
    ),
    (client) => client.withStrings
  )

for (const seed of range(3)) {
  live(`writers on mixed protocols converge after a replica was cut off, seed ${seed}`, function* () {
    const roll = dice(seed)
    const servers = yield* Effect.replicateEffect(memcached(), 3)
    const proxy = yield* proxyTo(servers[seed])
    const scope = yield* Scope.make()
    const writers = yield* Effect.forEach(["meta", "text", "binary"], (protocol) =>
      Effect.flatMap(backendsOn(servers.with(seed, proxy), { protocol }), (backends) =>
        versionedOn(backends, { readRepairProbability: 0.2 })
      )
    ).pipe(Scope.provide(scope))
    const keys = range(10).map((n) => `k${n}`)
    const writeAll = (from) => {
      const writes = keys.flatMap((key) => range(20).map((n) => ({ key, version: from + n, place: roll.below(1000) })))
      return Effect.forEach(
        writes.toSorted((a, b) => a.place - b.place),
        ({ key, version }) =>
          Effect.andThen(roll.pick(writers).upsert(key, `v${version}`, version), roll.pick(writers).get(key)),
        { concurrency: 16 }
      )
    }

    yield* writeAll(1)
    proxy.faults.request = (_, cut) => void cut()
    yield* writeAll(21)
    // Closing the writers discards their records of missed writes, so only a read can repair the replica.
    yield* Scope.close(scope, Exit.void)

    const backends = yield* backendsOn(servers)
    const own = yield* Effect.forEach(backends, twemcacheOn)
    for (const key of keys) assert.notInclude(yield* heldBy([own[seed]], key), "v40@40")
    yield* gives((yield* versionedOn(backends)).getMany(keys), new Map(keys.map((key) => [key, "v40"])))
    for (const key of keys) yield* eventually(gives(heldBy(own, key), ["v40@40", "v40@40", "v40@40"]))
  })
}

for (const [protocol, ttl] of [
  ["meta", /t(9[0-9]|100)\b/],
  ["text", /t(2[0-9]|30)\b/]
]) {
  live(`on ${protocol} a replica that returns catches up, with the flags and a finite TTL`, function* () {
    const servers = [yield* memcached(), yield* memcached()]
    const proxy = yield* proxyTo(servers[1])
    const backends = yield* backendsOn([servers[0], proxy], { protocol, compression: { threshold: 100 } })
    const pool = yield* versionedOn(backends, { readRepairProbability: 0, repairTtl: "30 seconds" })
    const [own, value] = [yield* twemcacheOn(backends[1]), "new".repeat(100)]
    yield* pool.upsert("k", "old", 1)
    yield* eventually(holds(own.get("k"), "old"))
    proxy.faults.request = (_, cut) => void cut()
    yield* pool.upsert("k", value, 2, { flags: 5, ttl: "100 seconds" })
    yield* Effect.sleep(300)
    proxy.heal()
    yield* eventually(
      Effect.andThen(Effect.orDie(holds(pool.get("k"), value)), holds(own.getv("k"), { value, flags: 5, version: 2n }))
    )
    assert.match(yield* raw(servers[1], "mg k t\r\n"), ttl)
  })
}

live("a frozen replica does not cost a large batch a timeout for each key", function* () {
  const proxy = yield* proxyTo(yield* memcached())
  const client = yield* clientOn(yield* backendsOn([yield* memcached(), proxy], { timeout: "300 millis" }), {
    setAcks: "all"
  })
  const keys = range(20_000).map(String)
  yield* client.set("warm", "v")
  proxy.faults.request = () => undefined
  const { failures } = yield* client.storeMany(keys.map((key) => ({ key, value: "v" })))
  assert.strictEqual(failures.size, keys.length)
  // Not even one for each slice of 1,000, as the server is soon marked down.
  const unsent = [...failures.values()].filter(({ reason }) => reason._tag === "ServerDown")
  assert.isAbove(unsent.length, keys.length / 2)
  assert.strictEqual((yield* client.getMany(keys)).size, keys.length)
})
