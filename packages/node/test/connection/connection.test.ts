import { assert } from "@effect/vitest"
import { Effect, Exit, Fiber, Option, Scope } from "effect"
import { execFile } from "node:child_process"
import Dns from "node:dns"
import * as Net from "node:net"
import * as Path from "node:path"
import { promisify } from "node:util"
import { afterEach, vi } from "vitest"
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
  onTestClock,
  proxyTo,
  range,
  start,
  statOf,
  step,
  testMillisOf,
  twemproxy,
  whileTimePasses
} from "../support/fixtures.ts"
import { tempFolder } from "../support/processes.ts"

afterEach(() => vi.restoreAllMocks())

const block = (millis) => Effect.sync(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, millis))
const speaksMeta = (client) => Effect.map(client.store("k", "v"), ({ token }: any) => Option.isSome(token))

live("opens one socket, on first use, and sends a tick's calls in one write", function* () {
  const proxy = yield* proxyTo(yield* memcached())
  const client = yield* connect({ servers: proxy.address })
  yield* gives(client.serverFor("k"), proxy.address)
  yield* gives(client.getMany([]), new Map())
  yield* Effect.sleep(30)
  assert.strictEqual(proxy.accepted(), 0)
  const keepAlive = vi.spyOn(Net.Socket.prototype, "setKeepAlive")
  yield* client.get("k")
  assert.isTrue(keepAlive.mock.calls[0][0])
  const write = vi.spyOn(Net.Socket.prototype, "write")
  yield* all(range(200).map((n) => client.get(`k${n}`)))
  assert.lengthOf(
    write.mock.contexts.filter((socket: any) => socket.remotePort === proxy.port),
    1
  )
  assert.strictEqual(proxy.accepted(), 1)
})

live("hashed keys are stored under the documented names", function* () {
  const { address: servers } = yield* memcached()
  const hashing = yield* connect({ servers, keyPrefix: "app:", hashKeys: true })
  const plain = yield* connect({ servers })
  for (const [key, stored] of [
    ["a b", "app:#hash:XiKeJFw-UlKD5l7EmY1kP6z2fgNf-JVXIWMFvJtRCfg"],
    ["#hash:x", "app:#hash:tn9p1C00nwbKaY7S2Yww5wQ_HKZb_2ESc2ODMz0quJ0"],
    ["plain", "app:plain"]
  ]) {
    yield* plain.set(stored, key)
    yield* holds(hashing.get(key), key)
  }
})

live("works over a unix socket", function* () {
  const { address } = yield* memcached([], { path: Path.join(tempFolder(), "memcached.sock") })
  const client = yield* connect({ servers: address })
  yield* gives(speaksMeta(client), true)
  yield* gives(client.serverFor("k"), address)
})

live("auto falls back to text where meta commands get an error", function* () {
  const proxy = yield* proxyTo(yield* memcached())
  proxy.faults.request = (chunk) => chunk.toString("latin1").replace(/^m[gsdan]\b/gm, "unknown")
  const client = yield* connect({ servers: proxy.address })
  yield* gives(speaksMeta(client), false)
  yield* holds(client.get("k"), "v")
  yield* failsWith("Unsupported", (yield* connect({ servers: proxy.address, protocol: "meta" })).get("k"), /meta/)
})

live("a dropped handshake is no reason to give up meta", function* () {
  const proxy = yield* proxyTo(yield* memcached())
  let drops = 1
  proxy.faults.request = (chunk, cut) => (chunk.includes("mg ") && drops-- > 0 ? void cut() : chunk)
  const client = yield* connect({ servers: proxy.address, failureThreshold: 100 })
  yield* gives(speaksMeta(client), true)
  drops = 4
  proxy.cut()
  yield* gives(Effect.retry(speaksMeta(client), { times: 10 }), true)
})

needing("memcached", "nutcracker")("through twemproxy a dead backend fails its own keys only", function* () {
  const backends = [yield* memcached(), yield* memcached()]
  const client = yield* connect({ servers: (yield* twemproxy(backends)).address, protocol: "text" })
  yield* failsWith("Unsupported", client.flushAll)
  yield* step(backends[0].stop)
  const { failures, misses: missed } = yield* client.getResult(range(200).map((n) => `${n * 7919}:key`))
  assert.isAbove(missed.size, 0)
  assert.deepStrictEqual(
    new Set(Array.from(failures.values(), (error: any) => error.reason._tag)),
    new Set(["ServerError"])
  )
})

const outages = {
  "is killed and restarted": ({ server }) => [server.stop, server.start],
  "is frozen": ({ server }) => [server.freeze, server.thaw],
  "is cut off by a firewall": ({ proxy }) => [() => (proxy.faults.request = () => undefined), proxy.heal]
}
for (const [name, outage] of Object.entries(outages)) {
  onTestClock(`when the server ${name}, every call ends in time and service resumes`, function* () {
    const setup = yield* behindProxy({ timeout: "200 millis" })
    const [begin, end] = outage(setup)
    yield* step(async () => begin())
    const call = testMillisOf(Effect.flip(setup.client.get("a")))
    const calls = Effect.forEach(range(80), (n) => Effect.delay(call, 10 * n), { concurrency: "unbounded" })
    assert.isAtMost(Math.max(...(yield* whileTimePasses(calls))), 200 + 50)
    yield* step(async () => end())
    yield* whileTimePasses(eventually(setup.client.set("k", "v")))
  })
}

live("a trickle of bytes does not put off the timeout", function* () {
  const { client, direct, proxy } = yield* behindProxy({ timeout: "200 millis" })
  yield* direct.set("k", "x".repeat(1_000_000))
  proxy.faults.bytesPerSecond = 10_000
  yield* failsWith("Timeout", client.get("k"))
})

live("a handshake that needs longer than the timeout still comes about", function* () {
  const proxy = yield* proxyTo(yield* memcached())
  proxy.faults.reply = (chunk) => ((proxy.faults.delayMillis = chunk.includes("END") ? 500 : 0), chunk)
  yield* eventually(misses((yield* connect({ servers: proxy.address, timeout: "200 millis" })).get("k")))
})

live("the layer builds while the server is down", function* () {
  const server = yield* memcached()
  yield* step(server.stop)
  const client = yield* connect({ servers: server.address })
  assert.deepInclude(yield* failsWith("ConnectionFailed", client.incr("k"), /ECONNREFUSED/), {
    server: server.address,
    mayHaveApplied: false,
    isRetryable: true
  })
  yield* step(server.start)
  yield* misses(client.get("k"))
})

live("an idle connection that the server closes counts for nothing", function* () {
  const { client, proxy } = yield* behindProxy({ failureThreshold: 1 })
  for (const _ of range(4)) {
    proxy.cut()
    yield* Effect.sleep(30)
    yield* holds(client.get("a"), "value of a")
  }
})

live("a blocked event loop times nothing out", function* () {
  const server = yield* memcached()
  const client = yield* connect({ servers: server.address, timeout: "200 millis" })
  const large = "x".repeat(900_000)
  // Blocked while connecting, before the write, and with the replies on their way.
  for (const [yields, call] of [
    [1, client.set("k", large)],
    [0, holds(client.get("k"), large)],
    [2, all(range(5).map(() => holds(client.get("k"), large)))]
  ]) {
    const fiber = yield* start(call)
    yield* Effect.replicateEffect(Effect.yieldNow, yields)
    yield* block(600)
    yield* Fiber.join(fiber)
  }
})

live("a stalled server's queue is bounded in calls and in bytes", function* () {
  const { client, proxy, server } = yield* behindProxy({
    maxPendingCalls: 100,
    maxPendingBytes: 1_000_000,
    timeout: "10 seconds"
  })
  server.freeze()
  const writes = yield* Effect.forEach(range(10), () => start(client.set("k", "x".repeat(100_000))))
  assert.deepInclude(yield* failsWith("Overloaded", client.set("k", "x"), /maxPendingBytes/), {
    isRetryable: true,
    mayHaveApplied: false
  })
  const reads = yield* Effect.forEach(range(90), () => start(client.get("a")))
  yield* failsWith("Overloaded", client.get("a"))
  server.thaw()
  yield* Fiber.joinAll([...writes, ...reads])
  yield* client.set("k", "x")
  assert.strictEqual(proxy.accepted(), 1)
})

live("a cold client takes a burst of 50,000 calls, or a batch of 200,000 keys, on one socket", function* () {
  const server = yield* memcached(["-m", "256"])
  const keys = range(200_000).map((n) => `key:${n}`)
  const cold = Effect.fnUntraced(function* (use) {
    const client = yield* connect({ servers: server.address })
    yield* use(client)
    return Number(yield* statOf(client, "total_connections"))
  })
  const before = yield* cold((client) =>
    Effect.map(client.storeMany(keys.map((key) => ({ key, value: key }))), ({ results }: any) =>
      assert.strictEqual(results.size, keys.length)
    )
  )
  yield* cold((client) =>
    Effect.map(client.getMany(keys), (found: any) => assert.isTrue(keys.every((key) => found.get(key) === key)))
  )
  yield* gives(
    cold((client) => all(keys.slice(0, 50_000).map((key) => holds(client.get(key), key)))),
    before + 2
  )
})

live("a frozen server costs a large batch one timeout, not one for each slice", function* () {
  const { client, proxy, server } = yield* behindProxy({ timeout: "200 millis", failureThreshold: 100 })
  server.freeze()
  const { failures } = yield* client.deleteMany(range(5000).map(String))
  assert.strictEqual(failures.size, 5000)
  assert.deepStrictEqual(
    [failures.get("0").mayHaveApplied, failures.get("4999").mayHaveApplied, proxy.accepted()],
    [true, false, 1]
  )
})

live("closing lets calls in flight end, and refuses later ones", function* () {
  const server = yield* memcached()
  const proxy = yield* proxyTo(server)
  for (const isFrozen of [false, true]) {
    const scope = yield* Scope.make()
    const client = yield* Scope.provide(connect({ servers: proxy.address, timeout: "500 millis" }), scope)
    yield* client.set("k", "v")
    proxy.faults.delayMillis = 50
    if (isFrozen) server.freeze()
    const inFlight = yield* start(client.get("k"))
    const closing = yield* start(Scope.close(scope, Exit.void))
    yield* failsWith("Closed", client.get("k"))
    yield* Fiber.join(closing)
    yield* isFrozen ? failsWith("Timeout", Fiber.join(inFlight)) : holds(Fiber.join(inFlight), "v")
    yield* eventually(Effect.sync(() => assert.strictEqual(proxy.open(), 0)))
  }
})

live("nothing keeps the process alive afterwards", function* () {
  const [up, down] = [yield* memcached(), yield* memcached()]
  yield* step(down.stop)
  const program = `
    import { BaseClient } from "@effect-memcached/core"
    import { NodeMemcached } from "@effect-memcached/node"
    import { Effect } from "effect"
    const layer = NodeMemcached.layer({ servers: "${up.address},${down.address}", timeout: "1 hour", failureThreshold: 1 })
    console.log((await Effect.runPromise(Effect.provide(BaseClient.BaseClient.use((client) => client.version), layer))).results.size)`
  const args = ["--conditions=effect-memcached-source", "--input-type=module", "-e", program]
  assert.match(
    (yield* step(() => promisify(execFile)(process.execPath, args, { timeout: 30_000, env: {} }))).stdout,
    /^1$/m
  )
})

live("a name is resolved at every connect, and both families are tried", function* () {
  const server = yield* memcached()
  const proxy = yield* proxyTo(server)
  let answer = [{ address: "127.0.0.2", family: 4 }]
  vi.spyOn(Dns, "lookup").mockImplementation((_name, _options, done: any) => setImmediate(done, null, answer))
  const client = yield* connect({ servers: `cache.test:${proxy.port}` })
  yield* failsWith("ConnectionFailed", client.get("k"), /127\.0\.0\.2/)
  answer = [
    { address: "::1", family: 6 },
    { address: "127.0.0.1", family: 4 }
  ]
  yield* misses(client.get("k"))
  yield* gives(client.serverFor("k"), `cache.test:${proxy.port}`)
})
