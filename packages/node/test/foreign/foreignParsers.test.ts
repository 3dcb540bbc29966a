import { ForeignCodec } from "@effect-memcached/node"
import { assert, it } from "@effect/vitest"
import { Schema } from "effect"
import { dice, range } from "../../../core/test/support/dice.ts"

const { npmMemcached, php } = ForeignCodec
const FASTLZ = 80

/** Pieces that mean something to one of the formats. */
const PIECES = [
  "a",
  "é",
  "键",
  "😀",
  "\\",
  "\r",
  "\n",
  '"',
  ";",
  "}",
  '";',
  "r:1;",
  "d:INF;",
  "s:-1:",
  "__proto__",
  "7",
  "."
]

const textFrom = (random) =>
  range(random.below(5))
    .map(() => random.pick(PIECES))
    .join("")

const valueFrom = (random, depth = 0): unknown => {
  const children = () => range(1 + random.below(4)).map(() => valueFrom(random, depth + 1))
  const scalars = [
    () => random.pick([null, true, false]),
    () => textFrom(random),
    () => random.below(2 ** 32) - 2 ** 31,
    () => (random.below(1000) + 0.5) * 10 ** random.pick([-300, -9, -1, 0, 22, 300])
  ]
  const containers = [children, () => Object.fromEntries(children().map((child) => [textFrom(random), child]))]
  return random.pick(depth === 0 ? containers : depth < 4 ? [...scalars, ...containers] : scalars)()
}

/** Random serialized PHP data with objects, enums and references, and the value that it stands for. */
const serializedFrom = (random) => {
  const string = (text) => `${Buffer.byteLength(text)}:"${text}";`
  // PHP numbers every value but an `R:`, in the order in which they start. Only complete ones are listed here.
  const complete: Array<{ position: number; value: unknown; isObject: boolean }> = []
  let positions = 0

  const next = (depth: number): { text: string; value: unknown } => {
    const kinds = ["array", "object", "scalar", "enum", "r", "R"]
    const kind = random.pick(depth === 0 ? kinds.slice(0, 2) : depth < 4 ? kinds : kinds.slice(2))
    if (kind === "r" || kind === "R") {
      const target = random.pick(complete.filter((each) => kind === "R" || each.isObject))
      if (target === undefined) return next(depth)
      if (kind === "r") positions++
      return { text: `${kind}:${target.position};`, value: target.value }
    }
    const position = ++positions
    const finish = (text: string, value: unknown) => {
      complete.push({ position, value, isObject: kind === "object" || kind === "enum" })
      return { text, value }
    }
    if (kind === "scalar") {
      const text = textFrom(random)
      return random.below(2) === 0 ? finish(`s:${string(text)}`, text) : finish(`i:${position};`, position)
    }
    if (kind === "enum") {
      const name = random.pick(["Hearts", "Crème", "r"])
      return finish(`E:${string(`App\\Suit:${name}`)}`, name)
    }
    const children = range(random.below(6)).map(() => next(depth + 1))
    const body = (key) => `${children.length}:{${children.map(({ text }, index) => key(index) + text).join("")}}`
    const values = children.map(({ value }) => value)
    if (kind === "array") return finish(`a:${body((index) => `i:${index};`)}`, values)
    const property = (index) => `s:${string(`${random.pick(["", "\0*\0", "\0Base\0"])}p${index}`)}`
    return finish(`O:3:"Sub":${body(property)}`, Object.fromEntries(values.map((value, index) => [`p${index}`, value])))
  }
  return next(0)
}

const roundTrip = (codec, value) => {
  const item = codec.encode(value)
  return codec.decode(new Uint8Array(Buffer.from(item.value)), item.flags)
}

const damage = (random, bytes: Uint8Array) => {
  const copy = Uint8Array.from(bytes)
  copy[random.below(copy.length)] = random.pick([random.below(256), random.pick([...bytes])])
  return copy
}

/** A random FastLZ item, and the bytes that it stands for. */
const fastLzFrom = (random, level: number) => {
  const block: Array<number> = []
  const output: Array<number> = []
  for (const step of range(1 + random.below(30))) {
    if (step === 0 || random.below(2) === 0) {
      const literals = random.bytes(1 + random.below(32))
      block.push(literals.length - 1, ...literals)
      output.push(...literals)
      continue
    }
    const length = 3 + random.below(random.pick([6, level === 1 ? 262 : 3000]))
    const back = random.below(Math.min(output.length, level === 1 ? 8192 : 70_000))
    const near = Math.min(back, 8191)
    block.push((Math.min(length - 2, 7) << 5) | (near >> 8))
    if (length >= 9) {
      let rest = length - 9
      for (; rest >= 255 && level === 2; rest -= 255) block.push(255)
      block.push(rest)
    }
    block.push(near & 255)
    if (level === 2 && near === 8191) block.push((back - near) >> 8, (back - near) & 255)
    for (const _ of range(length)) output.push(output[output.length - back - 1])
  }
  block[0] |= (level - 1) << 5
  const item = Uint8Array.from([0, 0, 0, 0, ...block])
  new DataView(item.buffer).setUint32(0, output.length, true)
  return { item, output: Uint8Array.from(output) }
}

it("any plain value comes back from PHP's formats and npm's", () => {
  const codecs = [php(Schema.Unknown), php(Schema.Unknown, { serializer: "json" }), npmMemcached(Schema.Unknown)]
  for (const seed of range(300)) {
    const value = valueFrom(dice(seed))
    for (const codec of codecs) assert.deepStrictEqual(roundTrip(codec, value), value, `seed ${seed}`)
  }
})

it("any mix of PHP's objects, enums and references is read", () => {
  const codec = php(Schema.Unknown)
  for (const seed of range(500)) {
    const { text, value } = serializedFrom(dice(seed))
    assert.deepStrictEqual(codec.decode(Buffer.from(text), 4), value, `seed ${seed}`)
  }
})

it("any 64-bit integer comes back from PHP's formats", () => {
  const random = dice(1)
  const integers = range(500).map(() => new BigInt64Array(random.bytes(8).buffer)[0] >> BigInt(random.below(20)))
  for (const serializer of ["php", "json"] as const)
    assert.deepStrictEqual(roundTrip(php(Schema.Array(Schema.BigInt), { serializer }), integers), integers)
})

it("any text or bytes come back from npm's escaping", () => {
  const codec = npmMemcached(Schema.Unknown)
  for (const seed of range(300)) {
    const random = dice(seed)
    for (const value of [textFrom(random), random.bytes(random.below(200))])
      assert.deepStrictEqual(roundTrip(codec, value), value, `seed ${seed}`)
  }
})

it("serialized PHP data is refused when cut short, and read or refused by name when damaged", () => {
  const codec = php(Schema.Unknown)
  for (const seed of range(1000)) {
    const random = dice(seed)
    const item = Buffer.from(seed < 500 ? (codec.encode(valueFrom(random)) as any).value : serializedFrom(random).text)
    assert.throws(() => codec.decode(item.subarray(0, random.below(item.length)), 4), /damaged/)
    try {
      codec.decode(damage(random, item), 4)
    } catch (error: any) {
      assert.match(error.message, /damaged|not read|UTF-8|two properties/, `seed ${seed}`)
    }
  }
})

it("any FastLZ block of either level is read", () => {
  for (const seed of range(200)) {
    const { item, output } = fastLzFrom(dice(seed), 1 + (seed % 2))
    assert.strictEqual(Buffer.compare(php(Schema.Uint8Array).decode(item, FASTLZ), output), 0, `seed ${seed}`)
  }
})

it("a FastLZ block is refused when cut short, and gives its stated size or is refused when damaged", () => {
  const codec = php(Schema.Uint8Array, { maxInflatedSize: 1_000_000 })
  for (const seed of range(300)) {
    const random = dice(seed)
    const { item, output } = fastLzFrom(random, 1 + (seed % 2))
    assert.throws(() => codec.decode(item.subarray(0, random.below(item.length)), FASTLZ), /damaged/)
    let size = output.length
    try {
      size = codec.decode(damage(random, item), FASTLZ).length
    } catch (error: any) {
      assert.match(error.message, /damaged|maxInflatedSize/, `seed ${seed}`)
    }
    assert.strictEqual(size, output.length, `seed ${seed}`)
  }
})
