import { MemcachedMetrics, PoolingReadRepair } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { assert } from "@effect/vitest"
import { Effect, Fiber, Option, Queue, Stream } from "effect"
import { TestClock } from "effect/testing"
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
  observed,
  onTestClock,
  proxyTo,
  range,
  raw,
  scripted,
  start,
  step,
  whileTimePasses
} from "../support/fixtures.ts"

const keys = range(90).map((n) => `key:${n}`)
const three = Effect.replicateEffect(memcached(), 3)
const addresses = (servers) => servers.map(({ address }) => address)
const keysOn = (client, server) =>
  Effect.filter(keys, (key) => Effect.map(client.serverFor(key), (name) => name === server.address))
const members = (client, servers) =>
  eventually(
    gives(
      Effect.map(client.health, (health: any) => [...health.keys()]),
      addresses(servers)
    )
  )

live("a server that is down fails its own keys, and holds up no other", function* () {
  const servers = yield* three
  const client = yield* connect({ servers: addresses(servers), timeout: "500 millis" })
  yield* client.storeMany(keys.slice(0, 60).map((key) => ({ key, value: key })))
  const [lost, healthy] = [yield* keysOn(client, servers[0]), yield* keysOn(client, servers[1])]
  assert.include(yield* raw(servers[1], `get ${healthy[0]}\r\n`), "VALUE")

  servers[0].freeze()
  const batch = yield* start(client.getResult(keys))
  yield* holds(client.get(healthy[0]), healthy[0])
  assert.isUndefined(batch.pollUnsafe())
  const result = yield* Fiber.join(batch)
  assert.deepStrictEqual([...result.failures.keys()], lost)
  assert.deepStrictEqual(
    [...result.hits.keys(), ...result.misses],
    keys.filter((key) => !lost.includes(key))
  )

  yield* failsWith("Timeout", client.flushAll)
  yield* misses(client.get(healthy[0]))
})

onTestClock("a down server keeps its keys, is logged once, and is back within 2.5 seconds", function* () {
  yield* observed(function* ({ count, logs }) {
    const servers = yield* three
    const client = yield* connect({ servers: addresses(servers) })
    const [key] = yield* keysOn(client, servers[0])
    const server = servers[0].address
    yield* client.get(key)
    yield* step(servers[0].stop)
    yield* TestClock.withLive(Effect.sleep(30))
    for (const reason of ["ConnectionFailed", "ConnectionFailed", "ConnectionFailed", "ServerDown"])
      yield* failsWith(reason, client.get(key))
    yield* gives(client.serverFor(key), server)
    assert.deepStrictEqual([...(yield* client.health).values()], ["Down", "Up", "Up"])
    yield* gives(count(MemcachedMetrics.serverUp, { server }), 0)

    yield* whileTimePasses(Effect.sleep("2 seconds"))
    yield* step(servers[0].start)
    yield* whileTimePasses(Effect.sleep(2400))
    // The clock now stands still, so no further probe can start.
    yield* TestClock.withLive(eventually(client.get(key)))
    assert.deepStrictEqual(
      logs.map((line) => /is (down|up)/.exec(line)[1]),
      ["down", "up"]
    )
    yield* gives(count(MemcachedMetrics.serverUp, { server }), 1)
    yield* gives(count(MemcachedMetrics.reconnects, { server }), 1)
  })
})

live("one broken connection counts once, an error reply not at all, and an answer clears the count", function* () {
  const { client, proxy } = yield* behindProxy({ failureThreshold: 2 })
  for (const _ of range(3)) {
    for (const _ of range(3)) yield* failsWith("NotNumeric", client.incr("a"))
    proxy.faults.request = (_, cut) => void cut()
    yield* all(range(20).map(() => failsWith("ConnectionFailed", client.get("a"))))
    proxy.heal()
  }
  yield* holds(client.get("a"), "value of a")
})

live("ejection moves only the down server's keys, and moves them back", function* () {
  const servers = yield* three
  const client = yield* connect({ servers: addresses(servers), ejectFailedServers: true, failureThreshold: 1 })
  const [moving, staying] = [yield* keysOn(client, servers[0]), yield* keysOn(client, servers[1])]
  yield* step(servers[0].stop)
  yield* failsWith("ConnectionFailed", client.get(moving[0]))
  yield* client.set(moving[0], "v")
  assert.includeMembers(yield* keysOn(client, servers[1]), staying)
  yield* step(servers[0].start)
  yield* eventually(gives(keysOn(client, servers[0]), moving))
})

live("a new list keeps the connections that stay and drains those that go; a bad one changes nothing", function* () {
  const [a, b, c] = yield* Effect.forEach(yield* three, proxyTo)
  const lists = yield* Queue.unbounded()
  yield* Queue.offer(lists, addresses([a, b]))
  const client = yield* connect({ servers: Stream.fromQueue(lists) })
  yield* client.storeMany(keys.map((key) => ({ key, value: key })))
  const [key] = yield* keysOn(client, b)

  b.faults.delayMillis = 200
  const inFlight = yield* start(client.get(key))
  yield* Queue.offer(lists, `${a.address},${c.address}`)
  yield* members(client, [a, c])
  yield* holds(Fiber.join(inFlight), key)
  yield* eventually(Effect.sync(() => assert.strictEqual(b.open(), 0)))

  yield* Queue.offerAll(lists, [[], "bad:port"])
  yield* Queue.fail(lists, "the source broke")
  yield* Effect.sleep(50)
  yield* client.getMany(keys)
  yield* members(client, [a, c])
  assert.deepStrictEqual([a.accepted(), b.accepted(), c.accepted()], [1, 1, 1])
})

live("discovery follows the endpoint, and keeps the last good list", function* () {
  const servers = yield* three
  const configuration = (version, nodes, end = "\n") =>
    `CONFIG cluster 0 1\r\n${version}${end}${nodes.map(({ port }, n) => `127.0.0.1|${n % 2 ? "" : "127.0.0.1"}|${port}`).join(" ")}${end}\r\nEND\r\n`
  let answers = ["ERROR\r\n"]
  const requests = new Set()
  const endpoint = yield* scripted((socket) =>
    socket.on("data", (request) => {
      requests.add(String(request))
      socket.write(answers.length > 1 ? answers.shift() : answers[0])
    })
  )
  const client = yield* connect({
    discovery: { endpoint: endpoint.address, interval: "20 millis" },
    timeout: "300 millis"
  })
  yield* failsWith("ServerDown", client.get("k"), /config get cluster.*ERROR/)

  answers = [configuration(5, servers.slice(0, 2))]
  yield* members(client, servers.slice(0, 2))
  yield* client.set("k", "v")
  answers = [
    configuration(4, servers),
    configuration(6, []),
    "CONFIG cluster 0 1\r\n7\nx|y|z\n\r\nEND\r\n",
    "",
    "ERROR\r\n",
    "ERROR\r\n"
  ]
  while (answers.length > 1) {
    assert.strictEqual((yield* client.health).size, 2)
    yield* Effect.sleep(5)
  }
  answers = [configuration(8, servers, "\r\n")]
  yield* members(client, servers)
  assert.deepStrictEqual(requests, new Set(["config get cluster\r\n"]))
})

live("discovery places keys by name, or with `placeBy` as a list of the nodes' addresses does", function* () {
  const nodes = range(3).map((n) => ({ name: `node-${n}.cache.test`, ip: n === 2 ? "" : `127.0.0.${n + 2}` }))
  const list = nodes.map(({ ip, name }) => `${name}|${ip}|11211`).join(" ")
  const { address: endpoint } = yield* scripted((socket) =>
    socket.on("data", () => socket.write(`CONFIG cluster 0 1\r\n1\n${list}\n\r\nEND\r\n`))
  )
  const placement = Effect.fnUntraced(function* (options, hosts) {
    const client = yield* connect({ timeout: "10 seconds", ...options })
    const servers: Array<any> = yield* all(range(200).map((n) => client.serverFor(`key:${n}`)))
    return servers.map((server) => hosts.indexOf(server.split(":")[0]))
  })
  const [names, addresses] = [nodes.map(({ name }) => name), nodes.map(({ ip, name }) => ip || name)]
  for (const distribution of ["finagle", "pymemcache", "spymemcached"]) {
    for (const [placeBy, servers] of [
      [undefined, names],
      ["name", names],
      ["address", addresses]
    ])
      yield* gives(
        placement({ discovery: { endpoint, placeBy }, distribution }, names),
        yield* placement({ servers, distribution }, servers)
      )
  }
  yield* failsWith("InvalidArgument", connect({ discovery: { endpoint, placeBy: "ip" } }), /discovery\.placeBy/)
})

const replicate = (servers, options = {}) =>
  Effect.flatMap(
    Effect.forEach(servers, ({ address }: any) => NodeMemcached.make({ servers: address, ...options })),
    (replicas) =>
      Effect.map(
        PoolingReadRepair.make({ replicas, readRepairProbability: 0.5, repairTtl: "30 seconds" }),
        (pool) => pool.withStrings
      )
  )

live("killing one of three replicas under load fails no read, and it is repaired on its return", function* () {
  const servers = yield* three
  const pool = yield* replicate(servers)
  yield* Effect.forEach(keys, (key) => pool.set(key, key))
  const load = yield* start(
    all(
      range(8).map(() =>
        Effect.forEach(range(1500), (n) => holds(pool.get(keys[n % 90]), keys[n % 90]), { discard: true })
      )
    )
  )
  yield* Effect.sleep(20)
  yield* step(servers[0].stop)
  assert.isUndefined(load.pollUnsafe())
  yield* Fiber.join(load)
  yield* step(servers[0].start)
  yield* eventually(
    Effect.andThen(
      pool.get(keys[0]),
      Effect.map(raw(servers[0], `get ${keys[0]}\r\n`), (answer) => assert.include(answer, "VALUE"))
    )
  )
})

for (const [protocol, ttl] of [
  ["meta", /t(9[0-9]|100)\b/],
  ["text", /t(2[0-9]|30)\b/]
]) {
  live(`on ${protocol} a real repair keeps the flags and has a finite TTL`, function* () {
    const [a, b] = [yield* memcached(), yield* memcached()]
    yield* raw(a, "set k 5 100 1\r\nv\r\n")
    const pool = yield* replicate([a, b], { protocol })
    const copy = yield* eventually(
      Effect.andThen(
        pool.get("k"),
        Effect.tap(raw(b, "mg k f t\r\n"), (answer) => Effect.sync(() => assert.include(answer, "HD f5")))
      )
    )
    assert.match(copy, ttl)
  })
}

live("a real replica that was cut off does not serve the old value", function* () {
  const [a, b] = [yield* memcached(), yield* proxyTo(yield* memcached())]
  const pool = yield* replicate([a, b], { timeout: "200 millis" })
  yield* pool.set("k", "old")
  yield* Effect.sleep(100)
  b.faults.request = () => undefined
  yield* pool.set("k", "new")
  yield* Effect.sleep(300)
  b.heal()
  for (const _ of range(200)) assert.notStrictEqual(Option.getOrUndefined(yield* Effect.delay(pool.get("k"), 2)), "old")
})
