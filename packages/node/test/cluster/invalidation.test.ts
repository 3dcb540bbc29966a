import {
  BaseClient,
  GetResult,
  MemcachedMetrics,
  MemcachedPersistence,
  PoolingReadRepair,
  TaggedCache
} from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { assert } from "@effect/vitest"
import { ConfigProvider, Context, Effect, Fiber, Layer, Schema } from "effect"
import { Persistable, Persistence } from "effect/persistence"
import {
  all,
  behindProxy,
  connect,
  eventually,
  failsWith,
  gives,
  holds,
  live,
  memcached,
  misses,
  needing,
  observed,
  proxyTo,
  range,
  scripted,
  start,
  statOf,
  step,
  twemproxy
} from "../support/fixtures.ts"

const keys = range(60).map((n) => `k${n}`)
const entries = (value) => keys.map((key) => [key, value] as const)

/** Real servers, each behind a proxy that can make it unreachable while it keeps its items. */
const cluster = Effect.fnUntraced(function* (count) {
  const servers: Array<any> = yield* Effect.replicateEffect(memcached(), count)
  const proxies: Array<any> = yield* Effect.forEach(servers, proxyTo)
  const disconnect = (index) =>
    Effect.sync(() => {
      proxies[index].faults.request = (_, cut) => void cut()
      proxies[index].cut()
    })
  const reconnect = (index) => Effect.sync(() => proxies[index].heal())
  return { servers, proxies, addresses: proxies.map(({ address }) => address), disconnect, reconnect }
})

const untilHealth = (client, address, health) =>
  eventually(
    Effect.andThen(
      Effect.ignore(client.version),
      gives(
        Effect.map(client.health, (all: any) => all.get(address)),
        health
      )
    )
  )

for (const protocol of ["meta", "text", "binary"]) {
  live(`on ${protocol}, nothing that was invalidated during an outage is served after it`, function* () {
    const { addresses, disconnect, reconnect } = yield* cluster(3)
    const [client, other] = yield* Effect.replicateEffect(connect({ servers: addresses, protocol }), 2)
    const namespaces = range(10).map((n) => `tenant${n}`)
    yield* Effect.all([
      other.setMany(entries("old")),
      ...namespaces.map((name) => other.namespace(name).set("k", "old"))
    ])
    yield* Effect.all([
      disconnect(0),
      client.invalidate(keys),
      ...namespaces.map((name) => client.namespace(name).invalidateAll)
    ])
    yield* reconnect(0)
    yield* eventually(gives(other.getMany(keys), new Map()))
    for (const name of namespaces) yield* eventually(misses(other.namespace(name).get("k")))
  })
}

live("with ejection, neither the key's own server nor a stand-in serves the old value", function* () {
  const { addresses, disconnect, reconnect } = yield* cluster(3)
  const options = { servers: addresses, ejectFailedServers: true, failureThreshold: 1 }
  const [client, other] = yield* Effect.replicateEffect(connect(options), 2)
  const viewsOf = (each) => [each, ...range(6).map((n) => each.namespace(`tenant${n}`))]
  const fill = Effect.forEach(viewsOf(other), (view: any) => view.setMany(entries("old")))
  const invalidate = Effect.forEach(viewsOf(client), (view: any) => view.invalidate(keys))
  const allGone = Effect.forEach(viewsOf(other), (view: any) => gives(view.getMany(keys), new Map()))
  const become = (health) => Effect.forEach([client, other], (each) => untilHealth(each, addresses[0], health))

  yield* Effect.all([fill, disconnect(0), become("Down"), fill, invalidate, allGone])
  yield* Effect.all([reconnect(0), become("Up"), eventually(allGone)])

  // What the stand-ins took during one ejection must not come back at the next.
  yield* Effect.all([disconnect(0), become("Down"), fill, reconnect(0), become("Up"), invalidate])
  yield* Effect.all([disconnect(0), become("Down"), allGone, reconnect(0)])
})

live("with ejection, a set that a stand-in took settles nothing", function* () {
  const { addresses, disconnect, reconnect } = yield* cluster(2)
  const client = yield* connect({ servers: addresses, ejectFailedServers: true, failureThreshold: 1 })
  yield* Effect.all([client.setMany(entries("old")), disconnect(0), untilHealth(client, addresses[0], "Down")])
  yield* Effect.all([
    client.invalidate(keys),
    client.setMany(entries("new")),
    reconnect(0),
    untilHealth(client, addresses[0], "Up")
  ])
  assert.notInclude([...(yield* client.getMany(keys)).values()], "old")
})

live("50,000 pending keys arrive, while another server stays down", function* () {
  yield* observed(function* ({ count }) {
    const { addresses, disconnect, proxies, reconnect, servers } = yield* cluster(2)
    for (const proxy of proxies) proxy.state.isRecording = false
    const client = yield* connect({ servers: addresses, distribution: () => (key) => Number(key === "other") })
    const many = range(50_000).map(String)
    yield* Effect.all([client.setMany(many.map((key) => [key, "old"])), disconnect(0), disconnect(1)])
    yield* Effect.all([
      client.invalidate([...many, "other"]),
      gives(count(MemcachedMetrics.pendingInvalidations), 50_001)
    ])
    yield* Effect.andThen(reconnect(0), eventually(gives(count(MemcachedMetrics.pendingInvalidations), 1), 30_000))
    yield* gives(statOf(yield* connect({ servers: servers[0].address }), "curr_items"), "0")
    yield* reconnect(1)
  })
})

live("MEMCACHED_ALSO_INVALIDATE names the second list", function* () {
  const [first, second] = [yield* memcached(), yield* memcached()]
  const env = {
    MEMCACHED_SERVERS: first.address,
    MEMCACHED_ALSO_INVALIDATE: second.address,
    MEMCACHED_KEY_PREFIX: "app:"
  }
  const client = yield* connect(yield* NodeMemcached.config.parse(ConfigProvider.fromEnv({ env })))
  const there = yield* connect({ servers: second.address, keyPrefix: "app:" })
  yield* Effect.all([there.set("k", "old"), client.delete("k"), holds(there.get("k"), "old")])
  yield* Effect.andThen(client.invalidate("k"), misses(there.get("k")))
  yield* failsWith(
    "InvalidArgument",
    connect({ servers: first.address, alsoInvalidate: "host:port" }),
    /alsoInvalidate/
  )
})

live("a stalled process does not send a replica the value that it still owes", function* () {
  const { addresses, proxies, servers } = yield* cluster(2)
  const replicas = yield* Effect.forEach(addresses, (address) => NodeMemcached.make({ servers: address, timeout: 500 }))
  const client = (yield* PoolingReadRepair.make({ replicas, readRepairProbability: 0 })).withStrings
  // The second replica is still being connected to when the first has acknowledged.
  yield* Effect.andThen(
    replicas[0].execute({ _tag: "Version" }),
    Effect.sync(() => servers[1].freeze())
  )
  yield* client.set("k", "owed")
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600)
  servers[1].thaw()
  const received = Effect.sync(() => proxies[1].requests.join(""))
  yield* eventually(Effect.map(received, (text) => assert.match(text, /m[sd] k /)))
  assert.notInclude(yield* received, "owed")
})

live("calls that are sent together share one read of their generation, and later ones do not", function* () {
  const { client, direct, proxy } = yield* behindProxy()
  const generationReads = () => proxy.requests.splice(0).join("").split("mg ns1/n v").length - 1
  yield* direct.namespace("n").set("k", "old")
  for (const _ of ["first", "again"]) {
    yield* all(range(2000).map(() => holds(client.namespace("n").get("k"), "old")))
    assert.isBelow(generationReads(), 20)
  }
  proxy.faults.delayMillis = 200
  const earlier = yield* start(client.namespace("n").get("k"))
  yield* eventually(Effect.sync(() => assert.strictEqual(generationReads(), 1)))
  yield* Effect.all([direct.namespace("n").flushAll, misses(client.namespace("n").get("k")), Fiber.join(earlier)])
})

live("a compressed hit with a thousand tags sends them all before any is answered", function* () {
  const { client, proxy } = yield* behindProxy({ compression: true, timeout: "10 seconds" })
  const cache = TaggedCache.make(client, () => range(1000).map(String))
  yield* cache.set("k", "x".repeat(5000))
  const tagReads = () => proxy.requests.join("").split("mg tag1/").length - 1
  proxy.requests.length = 0
  const withheld: Array<Buffer> = []
  proxy.faults.reply = (chunk) => {
    withheld.push(chunk)
    return tagReads() === 0 || tagReads() === 1000 ? Buffer.concat(withheld.splice(0)) : undefined
  }
  yield* holds(cache.get("k"), "x".repeat(5000))
})

live("a large batch is cached on a server that is full of larger items", function* () {
  const client = yield* connect({ servers: (yield* memcached(["-m", "48"])).address, timeout: "10 seconds" })
  const value = "x".repeat(1000)
  yield* client.setMany(range(60_000).map((n) => [`filler${n}`, value]))
  let loaded = 0
  const load = (missing) => Effect.sync(() => ((loaded += missing.length), new Map(missing.map((key) => [key, value]))))
  for (const _ of range(2)) yield* client.getOrLoadMany(range(20_000).map(String), load)
  assert.isBelow(loaded, 20_200)
})

needing("memcached", "nutcracker")(
  "behind a proxy with a dead backend, every tolerant read goes on without the cache",
  function* () {
    yield* observed(function* () {
      const server = yield* memcached()
      const client = yield* connect({ servers: (yield* twemproxy([server])).address })
      yield* Effect.all([
        client.set("k", "v"),
        step(server.stop),
        eventually(failsWith("ServerError", client.get("k")))
      ])
      yield* Effect.all([
        misses(BaseClient.orMiss(client.get("k"))),
        gives(client.getOrLoad("k", Effect.succeed("new")), "new")
      ])
      assert.hasAllKeys(GetResult.orMisses(yield* client.getResult(["k"])).misses, ["k"])
      const layer = Layer.provide(
        MemcachedPersistence.layerOrMiss,
        Layer.succeed(BaseClient.BaseClient, client.withBytes)
      )
      const store = yield* Context.get(yield* Layer.build(layer), Persistence.Persistence).make({ storeId: "s" })
      yield* gives(store.get(new Price({ id: "k" })), undefined)
    })
  }
)

class Price extends Persistable.Class<{ payload: { id: string } }>()("Price", {
  primaryKey: ({ id }) => id,
  success: Schema.Finite
}) {}

live("with ejection, retries leave the stand-ins alone, and a flushed namespace stays flushed", function* () {
  const { addresses, disconnect, reconnect } = yield* cluster(2)
  const options = {
    servers: addresses,
    ejectFailedServers: true,
    failureThreshold: 1,
    distribution: () => (key) => Number(key.endsWith(":k"))
  }
  const [client, other] = yield* Effect.replicateEffect(connect(options), 2)
  const [own, others] = [client.namespace("n"), other.namespace("n")]
  yield* Effect.all([own.invalidateAll, own.set("k", "flushed"), own.flushAll, disconnect(0)])
  yield* Effect.forEach([client, other], (each) => untilHealth(each, addresses[0], "Down"))
  yield* Effect.all([misses(others.get("k")), own.invalidate("edited"), others.set("k", "cached")])
  // This fails only after another attempt at the delivery.
  yield* Effect.all([failsWith("ServerDown", own.gets("edited")), holds(others.get("k"), "cached"), reconnect(0)])
})

live("with ejection, a server that only refuses holds up no delivery to the others", function* () {
  const [healthy, refusing] = [
    yield* memcached(),
    yield* scripted((socket) => socket.on("data", () => socket.write("CLIENT_ERROR unauthenticated\r\n")))
  ]
  const client = yield* connect({
    servers: [healthy.address, refusing.address],
    ejectFailedServers: true,
    distribution: () => () => 0
  })
  yield* Effect.all([client.namespace("n").set("k", "old"), client.namespace("n").invalidate("k")])
  yield* misses((yield* connect({ servers: healthy.address })).namespace("n").get("k"))
  yield* Effect.andThen(
    client.namespace("n").update("k", () => "new"),
    holds(client.namespace("n").get("k"), "new")
  )
})
