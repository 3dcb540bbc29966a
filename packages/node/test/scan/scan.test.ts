import { assert } from "@effect/vitest"
import { Effect, Exit, Redacted, Scope, Stream } from "effect"
import * as Fs from "node:fs"
import * as Path from "node:path"
import {
  behindProxy,
  connect,
  eventually,
  failsWith,
  gives,
  live,
  memcached,
  observed,
  range,
  raw
} from "../support/fixtures.ts"
import { lookalike, lookalikes } from "../support/lookalikes.ts"
import { hasBuiltInProxy, startBuiltInProxy, tempFolder } from "../support/processes.ts"

const keysOf = (client) => Effect.map(Stream.runCollect(client.scan()), (keys: any) => keys.toSorted())
const keysAt = (options) => Effect.flatMap(connect(options), keysOf)
const store = (client, keys) => client.storeMany(keys.map((key) => ({ key, value: "v" })))
const opened = (proxy, count) => eventually(Effect.sync(() => assert.strictEqual(proxy.open(), count)))

const DUMP = /^lru_crawler/
const ITEM = "key=a exp=-1 la=1 cas=1 fetch=no cls=1 size=60"
const auth = { username: "app", password: Redacted.make("s3cret") }

/** Lets a dump's items through, and keeps its end back. */
const withoutEnd = (chunk) => (chunk.includes("key=") ? chunk.toString().replace("END\r\n", "") : chunk)

live("a scan gives every server's keys once, wherever they lie", function* () {
  const servers = [yield* memcached(), yield* memcached(), yield* memcached()].map(({ address }) => address)
  const client = yield* connect({ servers })
  const named = (name) => range(60).map((n) => `${name}${n}`)
  yield* store(client, [...named("copied"), ...named("placed")])
  yield* store(yield* connect({ servers: servers[0] }), [...named("copied"), ...named("stray")])
  yield* gives(keysOf(client), [...named("copied"), ...named("placed"), ...named("stray")].toSorted())
})

live("one server that is gone fails the scan, and is named", function* () {
  const servers = [yield* memcached(), yield* memcached()]
  const client = yield* connect({ servers: servers.map(({ address }) => address), ejectFailedServers: true })
  yield* Effect.promise(servers[1].stop)
  assert.strictEqual((yield* failsWith("ConnectionFailed", keysOf(client))).server, servers[1].address)
  for (const _ of range(5)) yield* client.version
  yield* failsWith("ServerDown", keysOf(client))
})

live("a scan signs in, and lists none of the client's own keys", function* () {
  const file = Path.join(tempFolder(), "users")
  Fs.writeFileSync(file, "app:s3cret\n")
  const [guarded, open] = [yield* memcached(["-Y", file]), yield* memcached()]
  for (const { address } of [guarded, open]) {
    const client = yield* connect({ servers: address, auth })
    yield* client.set("k", "v")
    yield* gives(keysOf(client), ["k"])
  }
  yield* failsWith("AuthFailed", keysAt({ servers: guarded.address }))
})

live("a server that refuses makes a scan unsupported", function* () {
  for (const args of [["-X"], ["-o", "no_lru_crawler"]])
    yield* failsWith("Unsupported", keysAt({ servers: (yield* memcached(args)).address }), /does not list its keys/)
  const binary = { servers: (yield* memcached(["-B", "binary"])).address, protocol: "binary" }
  yield* failsWith("Unsupported", keysAt(binary), /binary-only/)
  yield* failsWith("Unsupported", keysAt({ ...binary, auth }), /SASL/)

  const rows = [
    lookalikes["the built-in proxy"],
    lookalikes.Pelikan,
    [...lookalikes.mcrouter, { on: DUMP, say: "CLIENT_ERROR malformed request", hangsUp: true }],
    [...lookalikes["ElastiCache Serverless"], { on: DUMP, hangsUp: true }],
    [{ on: DUMP, say: "BADCLASS invalid class id" }]
  ]
  for (const row of rows) yield* failsWith("Unsupported", keysAt({ servers: (yield* lookalike(row)).address }))
})

if (hasBuiltInProxy()) {
  live("memcached's own proxy does not pass for an empty server", function* () {
    const backend = yield* memcached()
    const proxy = yield* Effect.promise(() => startBuiltInProxy([backend]))
    yield* failsWith("Unsupported", keysAt({ servers: proxy.address }), /proxy/)
  })
}

live("a list that is cut short or garbled fails the scan", function* () {
  const cases = [
    [{ hangsUp: true }, "ConnectionFailed"],
    [{ say: `${ITEM}\n${ITEM}`, hangsUp: true }, "ConnectionFailed"],
    [{ say: `${ITEM}\nERROR locked try again later` }, "ServerError"],
    [{ say: `${ITEM}\nEND\r\nb exp=-1\nEND` }, "ProtocolError"],
    [{ say: `key=a${ITEM}\nEND` }, "ProtocolError"],
    [{ say: "VALUE a 0 1" }, "ProtocolError"],
    [{ say: ITEM }, "Timeout"]
  ]
  const server = yield* lookalike([])
  for (const [rule, reason] of cases) {
    server.rules.unshift({ on: DUMP, ...rule })
    yield* failsWith(reason, keysAt({ servers: server.address, timeout: 200 }))
  }
  yield* opened(server, 0)
})

live("a frozen server fails the scan", function* () {
  const server = yield* memcached()
  server.freeze()
  yield* failsWith("Timeout", keysAt({ servers: server.address, timeout: 30 }), /unanswered/)
})

live("a scan waits while the crawler is busy, but not for ever", function* () {
  const answers = ["BUSY currently processing crawler request", "OK\r\nERROR locked try again later"]
  const { client, proxy } = yield* behindProxy()
  const server = yield* lookalike([{ on: DUMP, say: answers[0] }])
  yield* failsWith("Timeout", keysAt({ servers: server.address, timeout: 40 }), /busy/)

  proxy.faults.reply = (chunk) => (/key=|^BUSY/.test(chunk) && answers.length > 0 ? `${answers.pop()}\r\n` : chunk)
  yield* gives(keysOf(client), ["a", "b"])
  assert.isEmpty(answers)
})

live("a list is read wherever its chunks end", function* () {
  const { client, proxy } = yield* behindProxy()
  proxy.faults.pieceBytes = 1
  yield* gives(keysOf(client), ["a", "b"])
})

live("a scan that ends early closes its connection", function* () {
  const { client, proxy } = yield* behindProxy({ timeout: "1 hour" })
  proxy.faults.reply = withoutEnd
  assert.lengthOf(yield* Stream.runCollect(Stream.take(client.scan(), 1)), 1)
  yield* opened(proxy, 1)
  assert.strictEqual(proxy.accepted(), 2)
})

live("closing the client hangs up on a scan whose reader has paused, and fails it", function* () {
  const scope = yield* Scope.make()
  const { proxy } = yield* behindProxy()
  const client = yield* Scope.provide(connect({ servers: proxy.address, timeout: "1 hour" }), scope)
  proxy.faults.reply = withoutEnd
  const pull = yield* Stream.toPull(client.scan())
  yield* pull
  yield* opened(proxy, 2)
  yield* Scope.close(scope, Exit.void)
  yield* opened(proxy, 1)
  yield* failsWith("Closed", pull)
  yield* failsWith("Closed", keysOf(client))
})

live("a key is not listed in the second after it has expired", function* () {
  const server = yield* lookalike([
    { on: /^stats$/, say: "STAT time 1000\r\nEND" },
    { on: DUMP, say: "key=gone exp=1000 la=1\nkey=alive exp=1001 la=1\nEND" }
  ])
  yield* gives(keysAt({ servers: server.address }), ["alive"])
})

live("another client's keys are listed if they are text, and never sent as commands", function* () {
  const servers = [yield* memcached(), yield* memcached()]
  const key = "a\r\nflush_all"
  for (const server of servers) for (const bytes of [key, "\xff"]) yield* raw(server, `ms ${btoa(bytes)} 1 b\r\nv\r\n`)
  yield* observed(function* ({ logs }) {
    const client = yield* connect({ servers: servers.map(({ address }) => address) })
    for (const _ of range(2)) yield* gives(keysOf(client), [key, key])
    assert.match(logs[0], /not UTF-8: 1/)
  })
})
