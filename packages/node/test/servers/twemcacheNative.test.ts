import { Twemcache } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import {
  all,
  failsWith,
  gives,
  holds,
  live,
  memcached,
  misses,
  needing,
  raw,
  scripted,
  twemproxy
} from "../support/fixtures.ts"

const on = (backend, body) =>
  Effect.provide(
    Twemcache.Twemcache.use((client) => Effect.gen(() => body(client.withStrings))),
    Layer.provide(Twemcache.layerNative, backend)
  )

it.live("sends Finagle's bytes, and reads the replies that Finagle reads", () =>
  Effect.gen(function* () {
    const script = [
      ["getv k \r\n", "END\r\n"],
      ["upsert k 7 0 2 18446744073709551615\r\nhi\r\n", "STORED\r\n"],
      ["upsert k 0 0 1 4\r\nx\r\n", "EXISTS\r\n"],
      ["getv k \r\n", "VALUE k 7 2 18446744073709551615\r\nhi\r\nEND\r\n"],
      ["upsert k 0 0 1 5\r\nx\r\n", "NOT_STORED\r\n"]
    ]
    const received = []
    const { address } = yield* scripted((socket) =>
      socket.on("data", (chunk) =>
        socket.write(
          chunk.includes("stats")
            ? "VERSION 2.6.2\r\nSTAT item_size_max 1048576\r\nEND\r\n"
            : chunk.includes("mg ")
              ? "CLIENT_ERROR\r\n"
              : script[received.push(String(chunk)) - 1][1]
        )
      )
    )
    yield* on(NodeMemcached.layer({ servers: address }), function* (client) {
      yield* gives(client.upsert("k", "hi", 2n ** 64n - 1n, { flags: 7 }), true)
      yield* gives(client.upsert("k", "x", 4), false)
      yield* holds(client.getv("k"), { value: "hi", flags: 7, version: 2n ** 64n - 1n })
      yield* failsWith("ProtocolError", client.upsert("k", "x", 5))
    })
    assert.deepStrictEqual(
      received,
      script.map(([request]) => request)
    )
  })
)

const isRefused = function* (client) {
  yield* client.set("k", "safe")
  yield* all([
    failsWith("Unsupported", client.upsert("k", "delete k", 1)),
    failsWith("Unsupported", client.getv("k")),
    holds(client.get("k"), "safe")
  ])
  yield* failsWith("Unsupported", client.upsert("k", "flush_all", 1))
  yield* holds(client.get("k"), "safe")
}

live("on memcached the verbs are Unsupported, and the value is never run as a command", function* () {
  const server = yield* memcached()
  for (const protocol of ["meta", "text", "binary"])
    yield* on(NodeMemcached.layer({ servers: server.address, protocol }), isRefused)
  assert.include(yield* raw(server, "stats\r\n"), "STAT cmd_flush 0")
})

needing("memcached", "nutcracker")("through twemproxy too", function* () {
  yield* on(NodeMemcached.layer({ servers: (yield* twemproxy([yield* memcached()])).address }), isRefused)
})

it.effect("the testkit serves the verbs", () =>
  on(TestMemcached.layer(), function* (client) {
    yield* misses(client.getv("k"))
    yield* gives(Effect.all([client.upsert("k", "a", 5), client.upsert("k", "b", 4), client.upsert("k", "c", 5)]), [
      true,
      false,
      true
    ])
    yield* holds(client.getv("k"), { value: "c", flags: 0, version: 5n })
    yield* holds(client.get("k"), "c")
  })
)
