/** Under jsdom and Jest, `Buffer` and `TextEncoder` give arrays that are not `instanceof` the global `Uint8Array`. */
import { Check, Codec } from "@effect-memcached/core"
import { ForeignCodec } from "@effect-memcached/node"
import { assert, it } from "@effect/vitest"
import { Option, Schema } from "effect"
import { runInNewContext } from "node:vm"
import { bytes, failsWith, gives, holds, test } from "../../../core/test/support/fixtures.ts"

const foreign = (type = "Uint8Array") => runInNewContext(`new ${type}([104, 105])`)

test("bytes from another realm are stored and compared as bytes", function* (client) {
  yield* client.withBytes.set("plain", foreign())
  yield* client.adapt({ ...Codec.string, encode: () => foreign() }).set("encoded", "")
  yield* client.adapt({ ...Codec.string, encode: () => ({ value: foreign(), flags: 1 }) }).set("flagged", "")
  for (const key of ["plain", "encoded", "flagged"]) yield* holds(client.get(key), "hi")
  yield* gives(Check.test(Check.startsWith(foreign()), Option.some("hi!")), true)
  for (const other of [foreign("Uint16Array"), foreign("Int8Array"), { [Symbol.toStringTag]: "Uint8Array" }])
    yield* failsWith("CodecError", client.withBytes.set("k", other))
})

const { npmMemcached, php, pylibmc, pymemcache } = ForeignCodec

it.each(Object.entries({ php, pylibmc, pymemcache, npmMemcached }))(
  "%s takes and gives bytes across realms",
  (name, codecOf) => {
    const [any, typed] = [codecOf(Schema.Unknown), codecOf(Schema.Uint8Array)]
    assert.strictEqual(any.encode(foreign()).flags, typed.encode(bytes("hi")).flags)
    if (name !== "npmMemcached")
      assert.deepStrictEqual(typed.decode(runInNewContext("new Uint8Array([255])"), 0), Uint8Array.of(255))
  }
)
