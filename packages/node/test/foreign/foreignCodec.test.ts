import { ForeignCodec } from "@effect-memcached/node"
import { assert, describe, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import * as Fs from "node:fs"
import { bytes, connect, failsWith, holds, live, memcached, raw } from "../support/fixtures.ts"
import { exchanged, refused } from "./foreignExchanged.ts"

const { npmMemcached, php, pylibmc, pymemcache } = ForeignCodec
const cases = (name) => JSON.parse(Fs.readFileSync(new URL(`../fixtures/${name}.json`, import.meta.url), "utf8")).cases
const fromBase64 = (text) => new Uint8Array(Buffer.from(text, "base64"))
const read = (codec, { flags, rawBase64 }) => codec.decode(fromBase64(rawBase64), flags)
const storedByPhp = (name) => cases("foreign-exchanged").find((each) => each.name === name).theirs
const written = (codec, value) => {
  const item = codec.encode(value)
  return { flags: item.flags, rawBase64: Buffer.from(item.value).toString("base64") }
}

describe("values that other clients stored", () => {
  const codecs = { "php-memcached": php, pylibmc, pymemcache, "npm-memcached": npmMemcached }

  const schemaAndValue = ({ type, value, valueBase64, valueRepeat, valueText }): [any, unknown] => {
    const text = valueRepeat?.text.repeat(valueRepeat.count)
    if (type === "bytes") return [Schema.Uint8Array, text === undefined ? fromBase64(valueBase64) : bytes(text)]
    if (type === "string") return [Schema.String, text ?? value]
    if (type === "bool") return [Schema.Boolean, value]
    if (type === "int" && valueText !== undefined) return [Schema.BigInt, BigInt(valueText)]
    return /^(int|float|number)$/.test(type) ? [Schema.Number, value ?? Number(valueText)] : [Schema.Unknown, value]
  }

  for (const [index, recorded] of cases("foreign-values").entries()) {
    const { client, compression, flags, options, pickled, rawBase64, type } = recorded
    const [schema, value] = schemaAndValue(recorded)
    const codec = codecs[client](schema)
    const name = `${client}'s ${type} ${index}, with ${options}`

    if (pickled || type === "igbinary" || type === "msgpack") {
      it(`refuses ${name}, and says what to change`, () =>
        assert.throws(
          () => read(codec, recorded),
          pickled ? /pickle.*json\.dumps/ : RegExp(`${type}.*serializer.*json_array$`)
        ))
      continue
    }
    it(`reads ${name}`, () => {
      assert.deepStrictEqual(read(codec, recorded), value)
      // PHP has its own spelling of floats and JSON, and these options store what the codec does not.
      const isSpeltAlike =
        !compression && !/no serde|USER_FLAGS/.test(options) && !(client === "php-memcached" && /float|json/.test(type))
      if (isSpeltAlike) assert.deepStrictEqual(written(codec, value), { flags, rawBase64 })
    })
  }

  for (const { client, name, ours, theirs } of cases("foreign-exchanged")) {
    if (name in refused) {
      it(`refuses PHP's ${name}`, () => assert.throws(() => read(php(Schema.Unknown), theirs), refused[name]))
      continue
    }
    it(`exchanges ${name} with ${client}`, () => {
      const [codec, value] = exchanged[client][name]
      assert.deepStrictEqual(read(codec, theirs), value)
      if (ours !== undefined) assert.deepStrictEqual(written(codec, value), ours)
    })
  }
})

describe("the schema", () => {
  const fromPhp = (schema, text, flags = 4) => php(schema).decode(bytes(text), flags)

  it("settles what is ambiguous at any depth", () => {
    const Tree: any = Schema.Struct({
      id: Schema.BigInt,
      labels: Schema.optional(Schema.Record(Schema.String, Schema.String)),
      pair: Schema.optionalKey(Schema.TupleWithRest(Schema.Tuple([Schema.Int]), [Schema.BigInt, Schema.Int])),
      children: Schema.Array(Schema.suspend(() => Tree))
    })
    const tree = { id: 1n, children: [{ id: 2n, labels: { 0: "a" }, pair: [1, 2n, 3n, 4], children: [] }] }
    for (const codec of [php(Tree), php(Tree, { serializer: "json" }), npmMemcached(Tree)])
      assert.deepStrictEqual(read(codec, written(codec, tree)), tree)
  })

  it("follows a tagged union's member", () => {
    const Either = Schema.Union([
      Schema.TaggedStruct("Small", { n: Schema.Int }),
      Schema.TaggedStruct("Big", { n: Schema.BigInt })
    ])
    assert.deepStrictEqual(fromPhp(Either, '{"_tag":"Big","n":1}', 6), { _tag: "Big", n: 1n })
    assert.deepStrictEqual(fromPhp(Either, '{"_tag":"Small","n":1}', 6), { _tag: "Small", n: 1 })
  })

  it("may be a class, transform its fields, or take any JSON", () => {
    class Visit extends Schema.Class<Visit>("Visit")({ at: Schema.DateFromString, extra: Schema.Json }) {}
    const visit = new Visit({ at: new Date(0), extra: "text" })
    assert.deepStrictEqual(read(php(Visit), written(php(Visit), visit)), visit)
  })

  it("need not name the fields that hold an enum or a repeated object", () =>
    assert.deepStrictEqual(read(php(Schema.Struct({ id: Schema.Int })), storedByPhp("sameDateTwice")), { id: 7 }))

  it("applies to each occurrence of a repeated object on its own", () => {
    const Pair = Schema.Tuple([Schema.Struct({ a: Schema.BigInt }), Schema.Struct({ a: Schema.Int })])
    assert.deepStrictEqual(read(php(Pair), storedByPhp("sameObjectTwice")), [{ a: 1n }, { a: 1 }])
  })

  it("gets no rounded integer, no repaired text and no other type", () => {
    assert.throws(() => fromPhp(Schema.Number, "9007199254740993", 1), /number/)
    assert.throws(() => fromPhp(Schema.Array(Schema.Number), "a:1:{i:0;i:1234567890123456800;}"), /number/)
    assert.throws(() => fromPhp(Schema.Array(Schema.Number), "[9007199254740993]", 6), /number/)
    assert.throws(() => fromPhp(Schema.String, "", 3), /string/)
    assert.throws(() => php(Schema.String).decode(Uint8Array.of(255), 0), /UTF-8/)
    assert.strictEqual(fromPhp(Schema.Union([Schema.Int, Schema.String]), "42", 0), "42")
    assert.strictEqual(fromPhp(Schema.String, "\ufeffa", 0), "\ufeffa")
  })
})

it("a key named __proto__ is a key like any other", () => {
  const value: any = php(Schema.Unknown).decode(bytes('a:1:{s:9:"__proto__";a:1:{s:5:"admin";b:1;}}'), 4)
  assert.deepStrictEqual(Object.entries(value), [["__proto__", { admin: true }]])
  assert.isUndefined(value.admin)
})

it("an item that is not what its flags say is refused", () => {
  for (const [codec, text, flags, message] of [
    [php, "", 1, /integer/],
    [php, "0x10", 2, /number/],
    [php, "true", 3, /boolean/],
    [php, "a", 8, /`compression`/],
    [php, "a", 144, /compression_type/],
    [php, "a", 80, /damaged/],
    [php, "\x01\0\0\0junk", 48, /damaged/],
    [php, 'a:999999999:{i:0;s:1:"a";i:1;s:-13:"";}', 4, /damaged/],
    [php, "a:2:{i:0;N;}", 4, /damaged/],
    [php, "a:0:{}N;", 4, /damaged/],
    [php, "a:1:{N;N;}", 4, /damaged/],
    [php, "a:1:{i:0;r:0;}", 4, /damaged/],
    [php, "a:2:{i:0;R:2;i:1;N;}", 4, /damaged/],
    [php, 'E:4:"Suit";', 4, /damaged/],
    [php, "a:1:{i:0;".repeat(50_000) + "N;" + "}".repeat(50_000), 4, /damaged/],
    [pylibmc, "1.5", 4, /integer/],
    [pylibmc, "junk", 24, /zlib/],
    [pymemcache, "junk", 9, /pickle/],
    [pymemcache, "a", 32, /flags 32/],
    [npmMemcached, "", 8, /number/],
    [npmMemcached, "键", 4, /Buffer/],
    [npmMemcached, "a", 16, /flags 16/]
  ] as const)
    assert.throws(() => codec(Schema.Unknown).decode(bytes(text), flags), message)
})

it("a value that the other client would read as another is not written", () => {
  const phpJson = (schema) => php(schema, { serializer: "json" })
  for (const [codecs, value, message] of [
    [[php, phpJson], 2n ** 63n, /64 bits/],
    [[php, phpJson], [-(2n ** 63n) - 1n], /64 bits/],
    [[php, phpJson], [1e20], /Schema\.BigInt/],
    [[php, phpJson, npmMemcached], [NaN], /NaN/],
    [[php, phpJson, npmMemcached], { at: new Date(0) }, /type Date.*DateFromString/],
    [[php, phpJson, npmMemcached], [bytes("a")], /type Uint8Array/],
    [[php, phpJson, npmMemcached], undefined, /type Undefined/],
    [[php, phpJson, npmMemcached], ["\ud800"], /surrogate/],
    [[npmMemcached], 2n ** 53n + 1n, /round/],
    [[pylibmc, pymemcache], 1.5, /pickle.*fromJsonString/],
    [[pylibmc, pymemcache], { a: 1 }, /pickle.*fromJsonString/],
    [[pymemcache], true, /pickle/]
  ] as const)
    for (const codec of codecs) assert.throws(() => codec(Schema.Unknown).encode(value), message)
})

it("a compressed item is read up to maxInflatedSize and no further", () => {
  for (const recorded of cases("foreign-values").filter((each) => each.compression && each.valueRepeat)) {
    const size = bytes(recorded.valueRepeat.text).length * recorded.valueRepeat.count
    const codec = (maxInflatedSize) =>
      (recorded.client === "pylibmc" ? pylibmc : php)(Schema.String, { maxInflatedSize })
    assert.lengthOf(bytes(read(codec(size), recorded)), size)
    assert.throws(() => read(codec(size - 1), recorded), /maxInflatedSize/)
  }
})

it("what references repeat counts towards maxInflatedSize, with what the repeated values themselves repeat", () => {
  const string = 's:10:"0123456789";'
  const pair = `a:2:{i:0;${string}i:1;R:3;}`
  const item = `a:2:{i:0;${pair}i:1;R:2;}`
  const size = item.length + string.length + (pair.length + string.length)
  const readWithin = (maxInflatedSize, text) => php(Schema.Unknown, { maxInflatedSize }).decode(bytes(text), 4)
  assert.lengthOf((readWithin(size, item) as any).flat(), 4)
  assert.throws(() => readWithin(size - 1, item), /maxInflatedSize/)
  assert.strictEqual(readWithin(1, string), "0123456789")
})

it("references that double forty times are refused as soon as they pass the limit", () => {
  const { flags, rawBase64 } = storedByPhp("doubledFortyTimes")
  const item = Buffer.from(rawBase64, "base64")
  // The last ten references are cut off. A parser that got that far would report damage.
  const start = item.subarray(0, item.indexOf("r:11;"))
  for (const data of [item, start])
    assert.throws(() => php(Schema.Unknown, { maxInflatedSize: 2 ** 31 }).decode(data, flags), /maxInflatedSize/)
})

it("numbers in a PHP array are written in one spelling", () =>
  assert.deepStrictEqual(php(Schema.Unknown).encode({ 5: [-0, 2 ** 53 - 1, 1e21, 1e-7, -0.5, 3n] }), {
    value: 'a:1:{s:1:"5";a:6:{i:0;i:0;i:1;i:9007199254740991;i:2;d:1E+21;i:3;d:1E-7;i:4;d:-0.5;i:5;i:3;}}',
    flags: 4
  }))

it("a zlib item that understates its size is held to the limit too", () => {
  const item = fromBase64(cases("foreign-values").find((each) => each.flags === 48).rawBase64)
  item.set([10, 0, 0, 0])
  assert.throws(() => php(Schema.String, { maxInflatedSize: 100 }).decode(item, 48), /maxInflatedSize/)
  assert.throws(() => php(Schema.String).decode(item, 48), /damaged/)
})

it("a bad argument is InvalidArgument at once", () => {
  for (const [codec, schema, options, message] of [
    [npmMemcached, "string", undefined, /InvalidArgument.*Schema/],
    [php, Schema.String, null, /InvalidArgument.*object/],
    [php, Schema.String, { serializer: "igbinary" }, /InvalidArgument.*`serializer`/],
    [php, Schema.String, { maxInflatedSize: 0 }, /InvalidArgument.*`maxInflatedSize`/],
    [pylibmc, Schema.String, { serializer: "json" }, /InvalidArgument.*no option `serializer`/]
  ] as any)
    assert.throws(() => codec(schema, options), message)
})

live("on a server, the flags follow the value, and an unreadable item is a CodecError", function* () {
  const server = yield* memcached()
  const client = (yield* connect({ servers: server.address })).adapt(php(Schema.Unknown))
  yield* client.set("a", false)
  yield* holds(client.get("a"), false)
  yield* client.update("a", () => [1])
  assert.strictEqual(yield* raw(server, "get a\r\n"), "VALUE a 4 14\r\na:1:{i:0;i:1;}\r\nEND\r\n")
  yield* raw(server, "set b 5 0 1\r\nx\r\n")
  yield* failsWith("CodecError", client.get("b"), /igbinary/)
  yield* raw(server, 'set c 4 0 31\r\nO:8:"stdClass":1:{s:1:"a";r:1;}\r\n')
  yield* failsWith("CodecError", client.get("c"), /cycle/)
  yield* client.incr("count", 1, { initial: 5 })
  yield* holds(client.adapt(php(Schema.Int)).get("count"), 5)
})

live("the client's compression agrees with pylibmc's, and is named where it clashes", function* () {
  const server = yield* memcached()
  const plain = yield* connect({ servers: server.address })
  const compressing = yield* connect({ servers: server.address, compression: true })
  const long = "x".repeat(5000)

  yield* compressing.adapt(pylibmc(Schema.String)).set("python", long)
  assert.match(yield* raw(server, "get python\r\n"), /^VALUE python 24 /)
  for (const client of [plain, compressing]) yield* holds(client.adapt(pylibmc(Schema.String)).get("python"), long)

  yield* compressing.adapt(php(Schema.String)).set("php", long)
  yield* failsWith("CodecError", plain.adapt(php(Schema.String)).get("php"), /`compression`/)

  const numbers = npmMemcached(Schema.Number)
  yield* failsWith("InvalidArgument", compressing.adapt(numbers).set("npm", 1), /compression\.flag/)
  yield* Effect.andThen(
    plain.adapt(numbers).set("npm", 1),
    failsWith("CodecError", compressing.adapt(numbers).get("npm"), /compression\.flag/)
  )
})
