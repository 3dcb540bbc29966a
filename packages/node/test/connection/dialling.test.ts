import { assert } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope } from "effect"
import * as Net from "node:net"
import { onTestFinished, vi } from "vitest"
import { fakeDns } from "../support/fakeDns.ts"
import {
  connect,
  eventually,
  failsWith,
  live,
  memcached,
  misses,
  needing,
  observed,
  proxyTo,
  start
} from "../support/fixtures.ts"
import { makeCertificate, tlsArgs } from "../support/processes.ts"

// The servers listen on 127.0.0.1 alone, so every other loopback address refuses.

/** Holds back each new socket's connect for its number of milliseconds, as a slow link does. Gives the sockets. */
const slowLink = (...delays: Array<number>) => {
  const sockets: Array<Net.Socket> = []
  const original: any = Net.Socket.prototype.connect
  vi.spyOn(Net.Socket.prototype, "connect").mockImplementation(function (this: Net.Socket, ...args) {
    const delay = delays[sockets.push(this) - 1] ?? 0
    if (delay !== Infinity) setTimeout(() => this.destroyed || original.apply(this, args), delay)
    return this
  })
  return sockets
}

live("a blocked event loop does not cost the attempt that was about to succeed", function* () {
  const { port } = yield* memcached()
  fakeDns({
    "cache.test": (reply) => {
      setImmediate(reply, ["127.0.0.1", "::1"])
      setImmediate(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400))
    }
  })
  yield* misses((yield* connect({ servers: `cache.test:${port}`, timeout: "10 seconds" })).get("k"))
})

live("a slow attempt goes on while later addresses are tried", function* () {
  const { port } = yield* memcached()
  fakeDns({ "cache.test": ["127.0.0.1", "::1"] })
  const sockets = slowLink(600)
  yield* misses((yield* connect({ servers: `cache.test:${port}`, timeout: "10 seconds" })).get("k"))
  assert.deepStrictEqual(
    sockets.map((socket) => socket.destroyed),
    [false, true]
  )
})

live("a silent address is overtaken by the next, and then closed", function* () {
  const { port } = yield* memcached()
  fakeDns({ "cache.test": ["::1", "127.0.0.1"] })
  const sockets = slowLink(Infinity)
  yield* misses((yield* connect({ servers: `cache.test:${port}`, timeout: "10 seconds" })).get("k"))
  assert.isTrue(sockets[0].destroyed)
})

live("giving up on a connect destroys every attempt, and starts no more", function* () {
  const { port } = yield* memcached()
  fakeDns({ "cache.test": ["127.0.0.1", "::1", "127.0.0.2", "127.0.0.3", "127.0.0.4", "127.0.0.5"] })
  const sockets = slowLink(...Array(6).fill(Infinity))
  const scope = yield* Scope.make()
  const client = yield* Scope.provide(connect({ servers: `cache.test:${port}`, timeout: "400 millis" }), scope)
  const call = yield* start(client.get("k"))
  yield* eventually(Effect.sync(() => assert.isAtLeast(sockets.length, 2)))
  yield* Fiber.interrupt(call)
  yield* Scope.close(scope, Exit.void)
  const started = sockets.length
  yield* Effect.sleep(400)
  assert.lengthOf(sockets, started)
  assert.isTrue(sockets.every((socket) => socket.destroyed))
})

live("a connect moves past refusing addresses while timers stand still", function* () {
  const { port } = yield* memcached()
  fakeDns({ "cache.test": ["::1", "127.0.0.2", "127.0.0.1"] })
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] })
  onTestFinished(() => void vi.useRealTimers())
  yield* misses((yield* connect({ servers: `cache.test:${port}` })).get("k"))
})

live("a failed connect names every address, or the name that has none", function* () {
  const { port } = yield* memcached()
  fakeDns({ "cache.test": ["127.0.0.2", "127.0.0.3"], "empty.test": [] })
  for (const [host, message] of [
    ["cache.test", /Cannot connect: .*127\.0\.0\.2.*; .*127\.0\.0\.3/],
    ["gone.test", /Cannot connect: ENOTFOUND gone\.test/],
    ["empty.test", /empty\.test has no address/]
  ] as const)
    yield* failsWith("ConnectionFailed", (yield* connect({ servers: `${host}:${port}` })).get("k"), message)
})

needing("memcached", "openssl")("TLS uses the user's lookup, and checks the name even without SNI", function* () {
  const certificate = makeCertificate("DNS:cache.test")
  const { port } = yield* memcached(tlsArgs(certificate))
  const { asked } = fakeDns({})
  const tls = { ca: certificate.cert, lookup: (_name, _options, done) => done(null, "127.0.0.1", 4) }
  for (const each of [tls, { ...tls, servername: "" }]) {
    yield* misses((yield* connect({ servers: `cache.test:${port}`, tls: each })).get("k"))
    const other = yield* connect({ servers: `other.test:${port}`, tls: each })
    yield* failsWith("ConnectionFailed", other.get("k"), /tls\.servername/)
  }
  assert.isEmpty(asked)
})

live("a name with several addresses of one family is warned of once", function* () {
  const proxy = yield* proxyTo(yield* memcached())
  const { asked } = fakeDns({ "many.test": ["127.0.0.1", "127.0.0.2"], "dual.test": ["127.0.0.1", "::1", "127.0.0.1"] })
  yield* observed(function* ({ logs }) {
    const warnings = () => logs.filter((line) => line.includes("dns+"))
    yield* misses((yield* connect({ servers: `dual.test:${proxy.port}` })).get("k"))
    yield* connect({ discovery: { endpoint: `many.test:${proxy.port}`, interval: "1 hour" } })
    assert.isEmpty(warnings())
    const client = yield* connect({ servers: `many.test:${proxy.port}` })
    yield* misses(client.get("k"))
    asked.length = 0
    proxy.cut()
    yield* eventually(misses(client.get("k")))
    assert.include(asked, "many.test")
    assert.lengthOf(warnings(), 1)
    assert.include(warnings()[0], `"dns+many.test:${proxy.port}"`)
  })
})
