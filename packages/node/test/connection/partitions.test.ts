import { BaseClient, Cluster, Backend, PoolingReadRepair } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import * as NodeSocket from "@effect/platform-node/NodeSocket"
import { assert } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { Socket } from "effect/socket"
import * as Net from "node:net"
import {
  connect,
  eventually,
  failsWith,
  holds,
  live,
  memcached,
  misses,
  needing,
  proxyTo,
  range,
  scripted,
  start,
  step
} from "../support/fixtures.ts"
import { makeCertificate, tlsArgs } from "../support/processes.ts"

const RETRANSMIT_MILLIS = 500

const linkOptions = (link) => {
  const certificate = link === "TLS" ? makeCertificate() : undefined
  return { args: certificate && tlsArgs(certificate), tls: certificate && { ca: certificate.cert } }
}

for (const link of ["TCP", "TLS"]) {
  const test = needing("memcached", "openssl")

  test(`a write that timed out in a partition does not overwrite a newer one, over ${link}`, function* () {
    const { args, tls } = linkOptions(link)
    const proxy = yield* proxyTo(yield* memcached(args))
    const client = yield* connect({ servers: proxy.address, timeout: "300 millis", tls })
    yield* eventually(client.set("k", "first"))

    const reconnect = proxy.partition()
    yield* failsWith("Timeout", client.set("k", "old"))
    const lateBytes = yield* start(step(() => reconnect(RETRANSMIT_MILLIS)))
    yield* eventually(client.set("k", "new"))
    yield* Fiber.join(lateBytes)
    yield* Effect.sleep(50)
    yield* eventually(holds(client.get("k"), "new"), 1000)
  })

  test(`closing delivers the writes that nobody waited for, and is no reset, over ${link}`, function* () {
    const { args, tls } = linkOptions(link)
    const server = yield* memcached(args)
    const errors: Array<Error> = []
    const relay = yield* scripted((socket) => {
      const upstream = Net.connect(server.port, "127.0.0.1")
      socket.on("error", (error) => errors.push(error)).on("close", () => upstream.destroy())
      socket.pipe(upstream).pipe(socket)
    })
    yield* Effect.scoped(
      Effect.gen(function* () {
        const client = yield* connect({ servers: relay.address, timeout: "10 seconds", tls })
        for (const n of range(20))
          yield* Effect.forkDetach(client.set(`k${n}`, "v".repeat(200_000)), { startImmediately: true })
      })
    )
    const direct = yield* connect({ servers: server.address, timeout: "10 seconds", tls })
    assert.strictEqual((yield* direct.getMany(range(20).map((n) => `k${n}`))).size, 20)
    yield* eventually(Effect.sync(() => assert.strictEqual(relay.open(), 0)))
    assert.isEmpty(errors)
  })
}

live("a key that was deleted on replicas does not come back after a partition", function* () {
  const servers = [yield* memcached(), yield* memcached()]
  const proxy = yield* proxyTo(servers[1])
  const replicas = yield* Effect.forEach([servers[0], proxy], ({ address }) =>
    NodeMemcached.make({ servers: address, timeout: "300 millis" })
  )
  const pool = (yield* PoolingReadRepair.make({ replicas, readRepairProbability: 0, setAcks: "all" })).withStrings
  yield* eventually(pool.set("k", "first"))

  const reconnect = proxy.partition()
  yield* failsWith("Timeout", pool.set("k", "old"))
  const lateBytes = yield* start(step(() => reconnect(RETRANSMIT_MILLIS)))
  yield* eventually(pool.delete("k"))
  yield* Fiber.join(lateBytes)
  yield* Effect.sleep(50)
  yield* misses((yield* connect({ servers: servers[1].address, timeout: "10 seconds" })).get("k"))
})

live("a socket of one's own is asked for a reset only when calls are unanswered", function* () {
  const server = yield* memcached()
  const codes: Array<number> = []
  const noting = (socket) =>
    Socket.make({
      reader: socket.reader,
      writer: Effect.map(socket.writer, (writer: any) => ({
        ...writer,
        write: (chunk) => (Socket.isCloseEvent(chunk) && codes.push(chunk.code), writer.write(chunk))
      }))
    })
  yield* Effect.scoped(
    Effect.gen(function* () {
      const cluster = yield* Cluster.make({
        timeout: "500 millis",
        source: { _tag: "Fixed", servers: [{ host: "127.0.0.1", port: server.port, weight: 1 }] },
        distribution: () => () => 0,
        dial: ({ host, port }) => Effect.map(NodeSocket.makeNet({ host, port }), noting)
      })
      const client = (yield* BaseClient.make(yield* Backend.withFilters(cluster, {}, { digest: String }))).withStrings
      yield* eventually(client.set("k", "v"))
      codes.length = 0
      server.freeze()
      yield* failsWith("Timeout", client.set("k", "v"))
      server.thaw()
      yield* eventually(client.set("k", "v"))
    })
  )
  assert.deepStrictEqual([codes[0], codes.at(-1)], [4000, 1000])
})
