import { ForeignCodec } from "@effect-memcached/node"
import { Schema } from "effect"
import { range } from "../../../core/test/support/dice.ts"

const { php, pylibmc, pymemcache } = ForeignCodec
const binary = Uint8Array.of(0, 255, 128, 13, 10)
const text = 'é/键 😀\r\n";}'
const User = Schema.Struct({ id: Schema.Int, name: Schema.String, tags: Schema.Array(Schema.String) })
const user = { id: 7, name: text, tags: ["a", ""] }
const integers = [1n, 2n ** 53n, 1234567890123456800n, 2n ** 63n - 1n, -(2n ** 63n)]
const floats = [0.1, -2.5, 1e-7, 1.5e300, 1e21]
const Numbers = Schema.Array(Schema.Number)
const Counts = Schema.Record(Schema.String, Schema.Int)
const oddKeys = JSON.parse('{"__proto__": 1, "constructor": 2, "5": 3, "键": 4, ".": 5}')
const json = { serializer: "json" } as const

const anything = php(Schema.Unknown)
const [one, two] = [{ n: 1 }, { n: 2 }]
const holder = { first: one, second: [one] }
const date = { date: "2024-01-02 03:04:05.000000", timezone_type: 3, timezone: "UTC" }

const python = (codec) => ({
  text: [codec(Schema.String), text],
  bytes: [codec(Schema.Uint8Array), binary],
  integer: [codec(Schema.Int), -7],
  bigInteger: [codec(Schema.BigInt), 2n ** 64n],
  json: [codec(Schema.fromJsonString(User)), user]
})

/** By client and name, the codec and the value of each item in `fixtures/foreign-exchanged.json`. */
export const exchanged: Record<string, Record<string, any>> = {
  php: {
    text: [php(Schema.String), text],
    bytes: [php(Schema.Uint8Array), binary],
    integer: [php(Schema.Int), -7],
    bigInteger: [php(Schema.BigInt), 2n ** 63n - 1n],
    half: [php(Schema.Number), 0.5],
    tiny: [php(Schema.Number), 1.5e-7],
    huge: [php(Schema.Number), 1e20],
    infinity: [php(Schema.Number), -Infinity],
    nan: [php(Schema.Number), NaN],
    true: [php(Schema.Boolean), true],
    false: [php(Schema.Boolean), false],
    null: [php(Schema.Null), null],
    user: [php(User), user],
    integers: [php(Schema.Array(Schema.BigInt)), integers],
    floats: [php(Numbers), floats],
    emptyRecord: [php(Counts), {}],
    oddKeys: [php(Counts), oddKeys],
    jsonUser: [php(User, json), user],
    jsonIntegers: [php(Schema.Array(Schema.BigInt), json), integers],
    jsonFloats: [php(Numbers, json), floats],
    // From here on, only PHP writes.
    oddFloats: [php(Numbers), [Infinity, -Infinity, NaN, -0, 1, 1e18]],
    nestedBytes: [php(Schema.Array(Schema.Uint8Array)), [binary, Uint8Array.of(97)]],
    stdClass: [php(User), user],
    subclass: [php(Schema.Unknown), { hidden: 1, guarded: 2, open: 3, own: 4 }],
    classNamedConstructor: [php(Schema.Unknown), { open: 1 }],
    fastlzArray: [php(Schema.Array(Schema.String)), range(200).map((n) => `item ${n}`)],
    zlibArray: [php(Schema.Array(Schema.String)), range(200).map((n) => `item ${n}`)],
    fastlzFarMatch: [
      php(Schema.String),
      ["a far match, once and again", "a far match, once and again"].join("x".repeat(70_000)) + "y".repeat(20)
    ],
    counter: [php(Schema.Int), 9],
    enum: [anything, ["Hearts"]],
    enums: [anything, ["Hearts", "Active", "High", "Crème", "Hearts", "Spades", "Active"]],
    enumAlone: [php(Schema.Literals(["Active", "Closed"])), "Active"],
    sameObjectTwice: [anything, [{ a: 1 }, { a: 1 }]],
    sameDateTwice: [anything, { id: 7, status: "Active", created: date, updated: date }],
    reference: [anything, [1, 1]],
    numberedAfterRepeat: [anything, [one, one, two, two]],
    numberedAfterReference: [anything, ["x", "x", [1, 2], [1, 2], two, two]],
    referenceToObject: [anything, [one, one, one, one, two, two]],
    repeatedInsideObjects: [anything, [holder, { x: holder, again: holder }, one]],
    emptyObject: [anything, {}],
    emptyObjects: [anything, [{}, {}, []]],
    fixedArrays: [php(Schema.Array(Numbers)), [[1, 2], []]],
    objectCastToArray: [anything, { first: 1, second: 2 }],
    redeclaredProperty: [anything, { id: 2 }],
    jsonArray: [anything, { id: 7, status: "active", level: 3, empty: {} }]
  },
  pylibmc: { ...python(pylibmc), true: [pylibmc(Schema.Boolean), true], false: [pylibmc(Schema.Boolean), false] },
  pymemcache: python(pymemcache)
}

/** By name, the error of each PHP item in that file that is refused. */
export const refused: Record<string, RegExp> = {
  ownFormat: /format of its own.*json_array$/,
  objectCycle: /cycle/,
  parentCycle: /cycle/,
  arrayCycle: /cycle/,
  privateClash: /two properties named "id"/,
  protectedClash: /two properties named "id"/,
  publicClash: /two properties named "id"/,
  castClash: /two properties named "id"/,
  binaryKey: /UTF-8/,
  doubledFortyTimes: /repeated values.*maxInflatedSize/
}
