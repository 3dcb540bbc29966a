import { assert } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import * as Fs from "node:fs"
import * as Zlib from "node:zlib"
import {
  all,
  connect,
  dice,
  failsWith,
  gives,
  holds,
  live,
  memcached,
  misses,
  range,
  start
} from "../support/fixtures.ts"

const large = "compress me ".repeat(500_000)

const clients = Effect.fnUntraced(function* (compression) {
  const { address: servers } = yield* memcached()
  return [yield* connect({ servers, compression }), (yield* connect({ servers })).withBytes]
})

live("reads what the Python clients stored", function* () {
  const [client, plain] = yield* clients(true)
  const { cases } = JSON.parse(Fs.readFileSync(new URL("../fixtures/zlib-values.json", import.meta.url), "utf8"))
  for (const { flags, rawBase64, valueRepeat } of cases) {
    yield* plain.set("k", Buffer.from(rawBase64, "base64"), { flags })
    yield* holds(client.getWithFlag("k"), { value: valueRepeat.text.repeat(valueRepeat.count), flags: flags - 8 })
  }
})

live("stores a bare zlib stream where that pays, under the chosen bit", function* () {
  const [client, plain] = yield* clients({ threshold: 100, flag: 2 ** 31, level: 1 })
  yield* client.storeMany([
    { key: "large", value: large, flags: 1 },
    { key: "small", value: "x".repeat(99) }
  ])
  yield* client.withBytes.set("noise", dice(1).bytes(500))
  const { hits } = yield* plain.getResult(["large", "small", "noise"])
  assert.deepStrictEqual(
    Array.from(hits.values(), ({ flags }: any) => flags),
    [2 ** 31 + 1, 0, 0]
  )
  assert.isTrue(String(Zlib.inflateSync(hits.get("large").value)) === large)
  yield* client.update("large", (current) => Option.getOrThrow<string>(current).slice(0, 8))
  yield* holds(client.getWithFlag("large"), { value: "compress", flags: 1 })
})

live("a value that would inflate too far, or is no zlib stream, fails its own key", function* () {
  const [client, plain] = yield* clients({ maxInflatedSize: 10_000 })
  yield* plain.storeMany([
    { key: "bomb", value: Zlib.deflateSync(large), flags: 8 },
    { key: "junk", value: Buffer.from("12"), flags: 8 },
    { key: "fine", value: Buffer.from("v") }
  ])
  const { failures, hits } = yield* client.getResult(["bomb", "junk", "fine"])
  assert.deepStrictEqual(
    [hits.size, ...Array.from(failures.values(), (error: any) => error.reason._tag)],
    [1, "ValueTooLarge", "CodecError"]
  )
  yield* failsWith("ValueTooLarge", client.set("k", large), /maxInflatedSize/)
})

live("a write is not overtaken while it is compressed, and the event loop goes on", function* () {
  const [client] = yield* clients(true)
  const calls = yield* start(
    all([
      client.set("a", large),
      client.set("a", "later"),
      client.set("b", large),
      client.deleteMany(["b"]),
      client.set("c", large),
      client.get("c")
    ])
  )
  yield* Effect.yieldNow
  assert.isUndefined(calls.pollUnsafe())
  assert.isTrue(Option.getOrThrow((yield* Fiber.join(calls)).at(-1)) === large)
  yield* gives(client.getMany(["a", "b"]), new Map([["a", "later"]]))

  const interrupted = yield* start(client.set("never", large))
  const behind = yield* start(all(range(5000).map(() => misses(client.get("never")))))
  yield* Fiber.interrupt(interrupted)
  yield* Fiber.join(behind)
})

live("nothing can corrupt a compressed item", function* () {
  const [client] = yield* clients(true)
  for (const call of [client.append("k", "x"), client.prepend("k", "x")]) yield* failsWith("Unsupported", call)
  yield* failsWith("InvalidArgument", client.set("k", "x", { flags: 8 }))
})
