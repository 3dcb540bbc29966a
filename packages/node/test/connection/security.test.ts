import { assert } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { once } from "node:events"
import * as Fs from "node:fs"
import * as Net from "node:net"
import * as Path from "node:path"
import * as Tls from "node:tls"
import { inspect } from "node:util"
import { fakeDns } from "../support/fakeDns.ts"
import {
  connect,
  eventually,
  failsWith,
  holds,
  live,
  memcached,
  needing,
  proxyTo,
  range,
  raw,
  scripted,
  step
} from "../support/fixtures.ts"
import { makeCertificate, runTool, tempFolder, tlsArgs } from "../support/processes.ts"

const auth = { username: "app", password: Redacted.make("s3cret") }
const wrong = { username: "app", password: Redacted.make("s3cret2") }

const works = (options) =>
  Effect.flatMap(connect(options), (client) =>
    Effect.andThen(client.set("k", "x".repeat(300_000)), holds(client.get("k"), "x".repeat(300_000)))
  )

/** The timeout is far longer than the test's, so the error must be prompt. */
const refuses = (options, reason, message) =>
  Effect.gen(function* () {
    const error = yield* failsWith(reason, (yield* connect({ timeout: "1 hour", ...options })).set("k", "v"), message)
    assert.isFalse(error.mayHaveApplied)
    assert.notInclude(inspect(error, { depth: 9 }), "s3cret")
  })

const withTls = needing("memcached", "openssl")

withTls("TLS verifies the server by default", function* () {
  const certificate = makeCertificate("DNS:localhost")
  const { address, port } = yield* memcached(tlsArgs(certificate))
  const tls = { ca: certificate.cert }
  for (const protocol of ["auto", "text", "binary"]) yield* works({ servers: `localhost:${port}`, tls, protocol })
  yield* works({ servers: address, tls: { ...tls, servername: "localhost" } })
  yield* refuses({ servers: address, tls: true }, "ConnectionFailed", /certificate is not trusted.*tls\.ca/)
  yield* refuses({ servers: address, tls }, "ConnectionFailed", /tls\.servername/)
})

withTls("TLS on one side only says so", function* () {
  yield* refuses(
    { servers: (yield* memcached(tlsArgs(makeCertificate()))).address },
    "ConnectionFailed",
    /requires TLS/
  )
  yield* refuses({ servers: (yield* memcached()).address, tls: true }, "ConnectionFailed", /not seem to use TLS/)
})

withTls("a client certificate is presented, and its lack is named", function* () {
  const [server, client] = [makeCertificate(), makeCertificate()]
  const { address } = yield* memcached([...tlsArgs(server), "-o", `ssl_verify_mode=2,ssl_ca_cert=${client.certFile}`])
  yield* works({ servers: address, tls: { ca: server.cert, cert: client.cert, key: client.key } })
  yield* refuses({ servers: address, tls: { ca: server.cert } }, "ConnectionFailed", /client certificate/)
})

withTls("the host name is sent as SNI, without a final dot", function* () {
  fakeDns({ "cache.test": ["127.0.0.1"], "127.0.0.1": ["127.0.0.1"] })
  const { cert, key } = makeCertificate("DNS:cache.test,DNS:other.test,IP:127.0.0.1")
  for (const [host, given, expected] of [
    ["cache.test", {}, "cache.test"],
    ["cache.test.", {}, "cache.test"],
    ["cache.test", { servername: undefined }, "cache.test"],
    ["cache.test", { servername: "other.test." }, "other.test"],
    ["cache.test", { servername: "" }, false],
    ["127.0.0.1", {}, false]
  ] as const) {
    const terminator = Tls.createServer({ cert, key })
    const { port } = yield* scripted((socket) => terminator.emit("connection", socket))
    yield* Effect.forkChild((yield* connect({ servers: `${host}:${port}`, tls: { ca: cert, ...given } })).get("k"))
    const [socket] = yield* step(() => once(terminator, "secureConnection"))
    assert.strictEqual(socket.servername, expected)
  }
})

withTls("the user's own identity check decides", function* () {
  const certificate = makeCertificate("DNS:other.test")
  const { address: servers } = yield* memcached(tlsArgs(certificate))
  yield* works({ servers, tls: { ca: certificate.cert, checkServerIdentity: () => undefined } })
  yield* works({ servers, tls: { rejectUnauthorized: false } })
  const checkServerIdentity = (name) => new Error(`not ${name}`)
  yield* refuses({ servers, tls: { ca: certificate.cert, checkServerIdentity } }, "ConnectionFailed", /not 127\.0/)
})

withTls("a `tls` Effect is run for each connection, and its failure is a failed connection", function* () {
  const [server, expired, renewed] = [makeCertificate(), makeCertificate(), makeCertificate()]
  const proxy = yield* proxyTo(
    yield* memcached([...tlsArgs(server), "-o", `ssl_verify_mode=2,ssl_ca_cert=${renewed.certFile}`])
  )
  let onDisk: any = Effect.succeed({ ca: server.cert, cert: expired.cert, key: expired.key })
  let runs = 0
  const client = yield* connect({ servers: proxy.address, tls: Effect.suspend(() => (runs++, onDisk)) })
  yield* failsWith("ConnectionFailed", client.get("k"))
  onDisk = Effect.fail(new Error("cert.pem is missing"))
  yield* eventually(failsWith("ServerDown", client.get("k")))
  onDisk = Effect.succeed({ ca: server.cert, cert: renewed.cert, key: renewed.key })
  yield* eventually(client.set("k", "v"))
  const before = runs
  yield* holds(client.get("k"), "v")
  assert.strictEqual(runs, before)

  const connections = proxy.accepted()
  for (const [tls, message] of [
    [Effect.fail(new Error("cert.pem is missing")), /`tls` Effect failed: cert\.pem is missing/],
    [Effect.die("thrown"), /`tls` Effect failed: thrown/],
    [Effect.succeed(false), /must give Node's TLS options/],
    [Effect.succeed({ key: "s3cret" }), /Node cannot use/]
  ])
    yield* refuses({ servers: proxy.address, tls }, "ConnectionFailed", message)
  assert.strictEqual(proxy.accepted(), connections)
})

live("text authentication", function* () {
  const file = Path.join(tempFolder(), "users")
  Fs.writeFileSync(file, "app:s3cret\n")
  const proxy = yield* proxyTo(yield* memcached(["-Y", file]))
  for (const protocol of ["auto", "text"]) {
    yield* works({ servers: proxy.address, protocol, auth })
    yield* refuses({ servers: proxy.address, protocol, auth: wrong }, "AuthFailed", /authentication failure/)
    yield* refuses({ servers: proxy.address, protocol }, "AuthFailed", /unauthenticated.*`auth`/)
  }
  const client = yield* connect({ servers: proxy.address, auth: wrong })
  const before = proxy.accepted()
  for (const _ of range(100)) yield* failsWith("AuthFailed", client.get("k"))
  assert.isBelow(proxy.accepted() - before, 50)
})

live("credentials that the server did not want are not left in it", function* () {
  const server = yield* memcached()
  yield* works({ servers: server.address, auth })
  assert.strictEqual(yield* raw(server, "get effect-memcached:auth\r\n"), "END\r\n")
  yield* refuses({ servers: server.address, auth, protocol: "binary" }, "AuthFailed", /does not use SASL/)
})

needing("memcached", "saslpasswd2")("SASL PLAIN", function* () {
  const folder = tempFolder()
  const database = Path.join(folder, "users.db")
  Fs.writeFileSync(Path.join(folder, "memcached.conf"), `mech_list: plain\nsasldb_path: ${database}\n`)
  runTool("saslpasswd2", ["-a", "memcached", "-c", "-p", "-f", database, "app"], "s3cret")
  const { address: servers } = yield* memcached(["-S"], { env: { SASL_CONF_PATH: folder } })
  yield* works({ servers, protocol: "binary", auth })
  yield* refuses({ servers, protocol: "binary", auth: wrong }, "AuthFailed", /refused the SASL credentials/)
  yield* refuses({ servers, protocol: "binary" }, "AuthFailed", /requires SASL/)
  for (const options of [{ auth }, { protocol: "text" }, {}])
    yield* refuses({ servers, ...options }, "ConnectionFailed", /protocol: "binary"/)
})

live("too many connections", function* () {
  const server = yield* memcached(["-c", "40"])
  for (const _ of range(40)) {
    const socket = yield* Effect.acquireRelease(
      Effect.sync(() => Net.connect(server.port, "127.0.0.1").on("error", () => {})),
      (open) => Effect.sync(() => open.destroy())
    )
    yield* step(() => once(socket, "connect"))
  }
  for (const protocol of ["auto", "binary"])
    yield* refuses({ servers: server.address, protocol }, "ConnectionFailed", /too many open connections/)
})
