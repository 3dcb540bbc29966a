/** What a reply, or the lack of one, may and may not do to a call. */
import { assert, describe } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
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
  range,
  raw,
  scripted,
  start,
  tokenOf
} from "../support/fixtures.ts"
import { smallItemArgs } from "../support/processes.ts"

describe.each(["meta", "text", "binary"])("on %s", (protocol) => {
  live("a reply that comes after its timeout reaches nobody", function* () {
    const { client, proxy } = yield* behindProxy({ protocol, timeout: "300 millis" })
    proxy.faults.delayMillis = 450
    yield* failsWith("Timeout", client.get("a"), /300 ms.*timeout/)
    proxy.heal()
    for (const _ of range(25)) yield* Effect.delay(holds(client.get("b"), "value of b"), 10)
  })

  live("an interrupted call's reply is dropped, and an unsent one is never sent", function* () {
    const { client, direct, proxy } = yield* behindProxy({ protocol })
    proxy.faults.delayMillis = 100
    const sent = yield* start(client.get("a"))
    yield* eventually(Effect.sync(() => assert.isNotEmpty(proxy.requests)))
    const unsent = yield* start(client.set("never", "v"))
    const unsentBatch = yield* start(client.deleteMany(["a", "b"]))
    yield* Fiber.interruptAll([sent, unsent, unsentBatch])
    yield* holds(client.get("b"), "value of b")
    yield* misses(direct.get("never"))
    assert.strictEqual(proxy.accepted(), 1)
  })

  live("a connection cut inside a value fails that call and leaves nothing behind", function* () {
    const { client, proxy } = yield* behindProxy({ protocol })
    proxy.faults.reply = (chunk, cut) => (cut(), chunk.subarray(0, chunk.indexOf("of a")))
    assert.deepInclude(yield* failsWith("ConnectionFailed", client.get("a")), {
      isRetryable: true,
      mayHaveApplied: false
    })
    proxy.heal()
    yield* holds(client.get("b"), "value of b")
  })

  live("replies that come a byte at a time read the same", function* () {
    const { client, proxy } = yield* behindProxy({ protocol })
    proxy.faults.pieceBytes = 1
    yield* gives(all([client.get("a"), client.add("b", "v"), client.get("none")]), [
      Option.some("value of a"),
      false,
      Option.none()
    ])
  })

  live("another command's reply, junk or a surplus reply closes the socket and is never a value", function* () {
    const { client, proxy } = yield* behindProxy({ protocol })
    const seen = []
    proxy.faults.reply = (chunk) => (seen.push(chunk), chunk)
    for (const call of [client.get("b"), client.set("c", "v"), client.get("b")]) yield* call
    for (const forged of [seen[2], seen[1], "HTTP/1.1 400 Bad Request\r\n\r\n", "x".repeat(10_000)]) {
      proxy.faults.reply = () => forged
      yield* failsWith("ProtocolError", client.get("a"))
      yield* eventually(Effect.sync(() => assert.strictEqual(proxy.open(), 0)))
      proxy.heal()
      yield* holds(client.get("a"), "value of a")
    }
    proxy.faults.reply = (chunk) => Buffer.concat([chunk, chunk])
    yield* client.get("a")
    proxy.heal()
    yield* eventually(Effect.sync(() => assert.strictEqual(proxy.open(), 0)))
    yield* holds(client.get("b"), "value of b")
  })

  live("an HTTP or Redis port is a ProtocolError", function* () {
    for (const greeting of [
      "HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n",
      "-ERR unknown command 'mg', with args\r\n"
    ]) {
      const { address } = yield* scripted((socket) => socket.on("data", () => socket.write(greeting)))
      yield* failsWith("ProtocolError", (yield* connect({ servers: address, protocol })).get("k"))
    }
  })

  live("other clients read what this one stores", function* () {
    const { client, server } = yield* behindProxy({ protocol })
    yield* client.withBytes.set("k", Uint8Array.from(range(256)), { flags: 2 ** 32 - 1 })
    yield* gives(raw(server, "get k\r\n"), `VALUE k 4294967295 256\r\n${String.fromCharCode(...range(256))}\r\nEND\r\n`)
  })

  live("a write whose reply is lost may have applied, and is not sent again", function* () {
    const { client, direct, proxy } = yield* behindProxy({ protocol, failureThreshold: 100 })
    yield* direct.set("n", "0")
    const writes = [
      client.incr("n"),
      client.append("a", "!"),
      client.add("new", "v"),
      client.checkAndSet("b", "v", yield* tokenOf(client, "b")),
      client.set("k", "v")
    ]
    for (const write of writes) {
      yield* client.get("warm")
      // The peek before an append is not a write.
      proxy.faults.reply = (chunk, cut) => (/^mg a .*\r\n$/.test(proxy.requests.at(-1)!) ? chunk : void cut())
      assert.deepInclude(yield* failsWith("ConnectionFailed", write, /may have been applied/), {
        mayHaveApplied: true,
        isRetryable: write === writes.at(-1)
      })
      proxy.heal()
    }
    yield* gives(
      client.getMany(["n", "a"]),
      new Map([
        ["n", "1"],
        ["a", "value of a!"]
      ])
    )
  })

  live("a server with a lower limit than the client's loses no item", function* () {
    const { client } = yield* behindProxy({ protocol }, smallItemArgs())
    const large = "x".repeat(100_000)
    const calls = [client.add("a", large), client.checkAndSet("a", large, yield* tokenOf(client, "a"))]
    yield* all(calls.map((call) => failsWith("ValueTooLarge", call, /100000 bytes.*-I/)))
    yield* holds(client.get("a"), "value of a")
  })

  live("a higher limit is used when the option says so, and read in any case", function* () {
    const { client, server } = yield* behindProxy({ protocol }, ["-I", "4m"])
    const large = "x".repeat(3_000_000)
    yield* (yield* connect({ servers: server.address, protocol, maxItemSize: 4 * 1024 * 1024 })).set("k", large)
    yield* holds(client.get("k"), large)
  })

  live("without CAS, whatever needs a token is Unsupported at once", function* () {
    const { client, proxy } = yield* behindProxy({ protocol }, ["-C"])
    const calls = [
      client.gets("a"),
      client.getsMany(["a"]),
      client.update("a", () => ""),
      client.checkAndSet("a", "v", "1"),
      client.checkAndDelete("a", "1")
    ]
    for (const call of calls) yield* failsWith("Unsupported", call, /CAS disabled/)
    assert.notMatch(proxy.requests.join(""), /\b(ms|md|cas) /)
    yield* gives(client.store("k", "v"), { _tag: "Stored", token: Option.none() })
    yield* gives(client.getOrLoad("loaded", Effect.succeed("v")), "v")
    yield* holds(client.get("loaded"), "v")
  })

  live("a flush that the server forbids is Unsupported, and disturbs no other call", function* () {
    const { client } = yield* behindProxy({ protocol }, ["-F"])
    yield* all([failsWith("Unsupported", client.flushAll), holds(client.get("a"), "value of a")])
  })
})

live("on a full server that does not evict, a refused add or CAS leaves the old item", function* () {
  const client = yield* connect({ servers: (yield* memcached(["-M", "-m", "2"])).address })
  const filler = "x".repeat(10_000)
  yield* client.set("k", "old")
  assert.isAbove(
    (yield* client.storeMany(range(500).map((n) => ({ key: `fill${n}`, value: filler })))).failures.size,
    0
  )
  for (const call of [client.add("k", filler), client.checkAndSet("k", filler, yield* tokenOf(client, "k"))]) {
    assert.isFalse((yield* failsWith("ServerError", call, /out of memory/)).mayHaveApplied)
  }
  yield* holds(client.get("k"), "old")
})

for (const protocol of ["meta", "text", "binary"]) {
  live(`on ${protocol}, a write that a full server refuses says so exactly when the old item is gone`, function* () {
    const client = yield* connect({ servers: (yield* memcached(["-M", "-m", "2"])).address, protocol })
    const filler = "x".repeat(10_000)
    const writes = {
      set: client.set("set", filler),
      add: client.add("add", filler),
      replace: client.replace("replace", filler),
      update: client.update("update", () => filler)
    }
    yield* client.setMany(Object.keys(writes).map((key) => [key, "old"]))
    yield* client.storeMany(range(500).map((n) => ({ key: `fill${n}`, value: filler })))
    for (const [key, write] of Object.entries(writes)) {
      const { mayHaveApplied } = yield* failsWith("ServerError", write, /out of memory/)
      assert.strictEqual(mayHaveApplied, Option.isNone(yield* client.get(key)), key)
    }
  })
}

live("a concat that finds no memory is an error, not a miss", function* () {
  const { address: servers } = yield* memcached(["-M", "-m", "2"])
  for (const protocol of ["auto", "text", "binary"]) {
    const client = yield* connect({ servers, protocol })
    const value = "x".repeat(500)
    const { failures } = yield* client.storeMany(range(6000).map((n) => ({ key: `k${n}`, value, when: "absent" })))
    assert.isAbove(failures.size, 0)
    for (const call of [client.append("k0", "y"), client.prepend("k0", "y")])
      assert.isFalse((yield* failsWith("ServerError", call, /out of memory/)).mayHaveApplied)
    yield* gives(client.append("absent", "y"), false)
    yield* holds(client.get("k0"), value)
  }
})

live("transferring a value's buffer empties no other value", function* () {
  const { client } = yield* behindProxy()
  const value = new Uint8Array(100).fill(7)
  yield* client.withBytes.set("k", value)
  const giveAway = ({ value: { buffer } }) =>
    Effect.ignore(Effect.try(() => structuredClone(buffer, { transfer: [buffer] })))
  const read = client.withBytes.get("k")
  yield* all([holds(read, value), Effect.flatMap(read, giveAway), holds(read, value), holds(read, value)])
})

live("a lease's placeholder is an empty item to other clients", function* () {
  const { client, server } = yield* behindProxy()
  yield* gives(client.getOrLoad("k", raw(server, "get k\r\n")), "VALUE k 0 0\r\n\r\nEND\r\n")
})
