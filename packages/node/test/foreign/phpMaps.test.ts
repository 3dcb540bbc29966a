import { ForeignCodec } from "@effect-memcached/node"
import { assert, it } from "@effect/vitest"
import { Schema } from "effect"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { bytes, range } from "../../../core/test/support/fixtures.ts"

const [SERIALIZED, JSON_TEXT] = [4, 6]
const byNumber = Schema.ReadonlyMap(Schema.Int, Schema.String)
const byText = Schema.ReadonlyMap(Schema.String, Schema.String)

it.each([
  ["php", SERIALIZED, 'a:3:{i:30;s:1:"a";i:7;s:4:""1":";i:12;s:1:"c";}'],
  ["json", JSON_TEXT, '{"30":"a","7":"\\"1\\":","12":"c"}']
])("a map schema reads and writes an array in PHP's order, with the %s serializer", (serializer: any, flags, text) => {
  const entries: Array<[number, string]> = [
    [30, "a"],
    [7, '"1":'],
    [12, "c"]
  ]
  const codec = ForeignCodec.php(byNumber, { serializer })
  assert.deepStrictEqual([...codec.decode(bytes(text), flags)], entries)
  assert.deepStrictEqual(codec.encode(new Map(entries)), { value: text, flags })
  assert.deepStrictEqual([...ForeignCodec.php(byText).decode(bytes(text), flags).keys()], ["30", "7", "12"])
})

it.each(["php", "json"])("maps may be nested, empty or lists, with the %s serializer", (serializer: any) => {
  const mixed = Schema.ReadonlyMap(Schema.Union([Schema.Int, Schema.String]), Schema.Struct({ n: Schema.BigInt }))
  const codec = ForeignCodec.php(Schema.Struct({ maps: Schema.Array(mixed) }), { serializer })
  const keys = [[], [0, 1], ["é", 9, "007", "__proto__", -1, "#"]]
  const maps = keys.map((each) => each.map((key): [any, any] => [key, { n: 2n ** 60n }]))
  const { flags, value }: any = codec.encode({ maps: maps.map((entries) => new Map(entries)) })
  assert.deepStrictEqual(
    codec.decode(bytes(value), flags).maps.map((map) => [...map]),
    maps
  )
})

it("a map is refused if PHP would merge or change its keys", () => {
  const codec = ForeignCodec.php(Schema.ReadonlyMap(Schema.Unknown, Schema.Int))
  for (const keys of [[1, "1"], [1.5], [true]])
    assert.throws(() => codec.encode(new Map(keys.map((key) => [key, 0]))), /keys/)
})

it("a field that is kept does not keep its item in memory", () => {
  setFlagsFromString("--expose-gc")
  const heapBytes = () => (runInNewContext("gc")(), process.memoryUsage().heapUsed)
  const codec = ForeignCodec.php(Schema.Struct({ id: Schema.String }))
  const item = bytes(`a:2:{s:2:"id";s:20:"${"i".repeat(20)}";s:4:"body";s:500000:"${"x".repeat(500_000)}";}`)
  const before = heapBytes()
  const kept = range(100).map(() => codec.decode(item, SERIALIZED).id)
  assert.isBelow(heapBytes() - before, 10_000_000)
  assert.lengthOf(kept[99], 20)
})
