/** Links that are slow to carry bytes, or slow to connect. */
import { assert } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import Dns from "node:dns"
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
  onTestClock,
  proxyTo,
  range,
  start,
  testMillisOf,
  whileTimePasses
} from "../support/fixtures.ts"
import { configEndpoint } from "../support/lookalikes.ts"

afterEach(() => vi.restoreAllMocks())

const value = "x".repeat(100_000)
const keys = range(400).map((n) => `large:${n}`)

/** One failure would mark the server down. */
const slowLink = Effect.fnUntraced(function* (bytesPerSecond, options = {}) {
  const setup = yield* behindProxy({ failureThreshold: 1, ...options }, ["-m", "256"])
  setup.proxy.state.isRecording = false
  setup.proxy.faults.bytesPerSecond = bytesPerSecond
  return setup
})

live("a batch that reads for several timeouts is served, and a small get passes it", function* () {
  const { client, direct, proxy } = yield* slowLink(10_000_000)
  yield* direct.storeMany(keys.map((key) => ({ key, value })))
  let replyBytes = 0
  proxy.faults.reply = (chunk) => ((replyBytes += chunk.length), chunk)
  const batch = yield* start(client.getResult(keys))
  yield* holds(client.get("a"), "value of a")
  const bytesBeforeGet = replyBytes
  const { failures, hits } = yield* Fiber.join(batch)
  assert.deepStrictEqual([hits.size, failures.size], [400, 0])
  assert.isBelow(bytesBeforeGet, replyBytes / 2)
})

live("writes that take several timeouts to send are served, as is a get behind them", function* () {
  const { client, proxy } = yield* slowLink(10_000_000)
  yield* all([...keys.slice(0, 300).map((key) => client.set(key, value)), holds(client.get("a"), "value of a")])
  assert.strictEqual(proxy.accepted(), 1)
})

live("slow large gets are served, and do not count against the server", function* () {
  const { client, direct, proxy } = yield* slowLink(1_000_000, { timeout: "400 millis" })
  const large = "x".repeat(900_000)
  yield* direct.set("k", large)
  for (const _ of range(3)) yield* holds(client.get("k"), large)
  yield* gives(client.health, new Map([[proxy.address, "Up"]]))
})

onTestClock(
  "a server that falls silent in the middle of a value fails within a timeout of its last bytes",
  function* () {
    const { client, direct, proxy } = yield* slowLink(Infinity, { timeout: "300 millis" })
    yield* direct.set("k", "x".repeat(900_000))
    let passed = 0
    proxy.faults.reply = (chunk) => ((passed += chunk.length) < 500_000 ? chunk : undefined)
    const millis = yield* start(testMillisOf(failsWith("Timeout", client.get("k"))))
    yield* TestClock.withLive(eventually(Effect.sync(() => assert.isAtLeast(passed, 500_000))))
    assert.closeTo(yield* whileTimePasses(Fiber.join(millis)), 350, 50)
  }
)

onTestClock("writes that a frozen server's buffers keep taking do not put off the timeout", function* () {
  const { client, server } = yield* slowLink(Infinity, { timeout: "300 millis" })
  server.freeze()
  const first = yield* start(testMillisOf(failsWith("Timeout", client.get("a"))))
  yield* start(Effect.forEach(range(100), () => Effect.delay(start(client.set("k", value.repeat(3))), 50)))
  assert.closeTo(yield* whileTimePasses(Fiber.join(first)), 350, 50)
})

/** Every name resolves to loopback. */
const slowLookUps = (millis) =>
  vi
    .spyOn(Dns, "lookup")
    .mockImplementation(
      (_name, options: any, done: any) =>
        void setTimeout(
          done,
          millis,
          null,
          ...(options.all ? [[{ address: "127.0.0.1", family: 4 }]] : ["127.0.0.1", 4])
        )
    )

live("a look-up of five seconds times calls out, and then gives a connection and a server list", function* () {
  const { port } = yield* memcached()
  const endpoint = yield* configEndpoint({ port })
  slowLookUps(5000)
  const named = yield* connect({ servers: `cache.test:${port}`, timeout: "200 millis" })
  const discovering = yield* connect({ discovery: { endpoint: `config.test:${endpoint.port}` }, timeout: "200 millis" })
  yield* failsWith("Timeout", named.get("k"), /No new connection/)
  yield* all([named, discovering].map((client) => eventually(misses(client.get("k")), 20_000)))
})

live("a connect that is lost does not hold up the next", function* () {
  const proxy = yield* proxyTo(yield* memcached())
  const client = yield* connect({ servers: proxy.address, timeout: "500 millis" })
  proxy.faults.request = () => undefined
  yield* failsWith("Timeout", client.get("k"))
  proxy.heal()
  yield* misses(client.get("k"))
  yield* eventually(
    Effect.sync(() => assert.strictEqual(proxy.open(), 1)),
    5000
  )
})

live("an event loop that is blocked again and again does not fail the first connect", function* () {
  const proxy = yield* proxyTo(yield* memcached())
  proxy.faults.request = (chunk) => (Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000), chunk)
  yield* misses((yield* connect({ servers: proxy.address, timeout: "800 millis" })).get("k"))
})
