import { Codec } from "@effect-memcached/core"
import { assert, it } from "@effect/vitest"
import { Option, Schema } from "effect"
import { range } from "../support/fixtures.ts"

class Seller extends Schema.Class<Seller>("Seller")({ id: Schema.BigInt, name: Schema.NullOr(Schema.String) }) {}

const Record = Schema.Struct({
  at: Schema.Date,
  count: Schema.Int,
  ratio: Schema.Number,
  note: Schema.optional(Schema.String),
  coupon: Schema.Option(Schema.NumberFromString),
  photo: Schema.Uint8Array,
  stock: Schema.Record(Schema.String, Schema.Array(Schema.Finite)),
  shape: Schema.Union([Schema.Struct({ side: Schema.Int }), Schema.Tuple([Schema.String, Schema.Boolean])]),
  seller: Seller
})

const recordOf = (n): any => ({
  unknownToTheSchema: n,
  seller: new Seller({ id: 2n ** 70n, name: n % 2 === 0 ? null : "é" }),
  shape: n % 3 === 0 ? { side: n, extra: 1 } : ["s", true],
  stock: { b: [n, 0.5], 1: [] },
  photo: Uint8Array.of(n % 256),
  coupon: n % 4 === 0 ? Option.none() : Option.some(n),
  ...[{}, { note: undefined }, { note: "\n" }][n % 3],
  ratio: [NaN, -Infinity, -0, 1e21, 0.1][n % 5],
  count: n,
  at: new Date(n)
})

it("a schema's bytes and errors are the same before and after it is compiled", () => {
  const codec = Codec.json(Record)
  const reference = Schema.encodeSync(Schema.fromJsonString(Schema.toCodecJson(Record)))
  const errorOfBadValue = (): string => {
    try {
      return `encoded as ${codec.encode({ ...recordOf(1), count: 1.5 })}`
    } catch (error: any) {
      return error.message
    }
  }
  const before = errorOfBadValue()
  assert.match(before, /integer/)
  for (const n of range(500)) assert.strictEqual(codec.encode(recordOf(n)), reference(recordOf(n)))
  assert.strictEqual(errorOfBadValue(), before)
})
