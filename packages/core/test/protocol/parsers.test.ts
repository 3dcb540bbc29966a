import { assert, describe, it } from "@effect/vitest"
import { BinaryProtocol } from "../../src/internal/protocol/binary.ts"
import { exptime } from "../../src/internal/protocol/exptime.ts"
import { ProtocolViolation } from "../../src/internal/protocol/fault.ts"
import { Input } from "../../src/internal/protocol/input.ts"
import { MetaProtocol } from "../../src/internal/protocol/meta.ts"
import { TextProtocol } from "../../src/internal/protocol/text.ts"
import { dice, range } from "../support/fixtures.ts"

const LIMIT = 2048
const lifetime = { _tag: "Forever" }
const concat = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))

const packet = (opcode, opaque, { cas = 0n, extras = [], key = "", status = 0, value = "" }: any = {}) => {
  const body = concat(extras, key, value)
  const header = Buffer.alloc(24)
  header.set([0x81, opcode, 0, key.length, extras.length, 0, 0, status])
  header.writeUInt32BE(body.length, 8)
  header.writeUInt32BE(opaque, 12)
  header.writeBigUInt64BE(cas, 16)
  return concat(header, body)
}

/** A request, what it means, and its reply in each protocol. */
const exchange = (roll, opaque) => {
  const key = roll.pick(["k", "clé", "END", "\ufeffid"])
  const value = roll.pick([
    roll.bytes(roll.below(700)),
    new Uint8Array(concat("\r\nEND\r\nVA 1\r\n")),
    new Uint8Array(0)
  ])
  const token = roll.pick([1n, 2n ** 53n + 1n, 2n ** 64n - 1n])
  const store = { _tag: "Store", key, value, flags: 0, lifetime, mode: "set", token: undefined, returnToken: false }
  const O = `O${opaque}\r\n`
  const counter = Buffer.alloc(8)
  counter.writeBigUInt64BE(token)
  return roll.pick([
    {
      request: { _tag: "Gets", key },
      expected: { _tag: "Hit", value, flags: 2 ** 32 - 1, token: String(token) },
      meta: concat(`VA ${value.length} f4294967295 c${token} t-1 ${O}`, value, "\r\n"),
      text: concat(`VALUE ${key} 4294967295 ${value.length} ${token}\r\n`, value, "\r\nEND\r\n"),
      binary: packet(0, opaque, { cas: token, extras: [255, 255, 255, 255], value })
    },
    {
      request: { _tag: "Get", key },
      expected: { _tag: "Hit", value, flags: 7 },
      meta: concat(`VA ${value.length} f7 ${O}`, value, "\r\n"),
      text: concat(`VALUE ${key} 7 ${value.length}\r\n`, value, "\r\nEND\r\n"),
      binary: packet(0, opaque, { extras: [0, 0, 0, 7], value })
    },
    {
      request: { _tag: "Get", key },
      expected: { _tag: "Miss" },
      meta: `EN ${O}`,
      text: "END\r\n",
      binary: packet(0, opaque, { status: 1, value: "Not found" })
    },
    { request: store, expected: { _tag: "Stored" }, meta: `HD ${O}`, text: "STORED\r\n", binary: packet(1, opaque) },
    {
      request: { ...store, mode: "add" },
      expected: { _tag: "Exists" },
      meta: `HD s3 c9 ${O}NS ${O}`,
      text: "NOT_STORED\r\n",
      binary: packet(2, opaque, { status: 2 })
    },
    {
      request: { _tag: "Delete", key },
      expected: { _tag: "NotFound" },
      meta: `NF ${O}`,
      text: "NOT_FOUND\r\n",
      binary: packet(4, opaque, { status: 1 })
    },
    {
      request: { _tag: "Count", key, direction: "incr", delta: 1n, lifetime },
      expected: { _tag: "Counter", value: token },
      meta: `VA ${String(token).length} ${O}${token}\r\n`,
      text: `${token}\r\n`,
      binary: packet(5, opaque, { value: counter })
    },
    {
      request: store,
      expected: { _tag: "Fault", reason: "ValueTooLarge" },
      meta: "SERVER_ERROR object too large for cache\r\n",
      text: "SERVER_ERROR object too large for cache\r\n",
      binary: packet(1, opaque, { status: 3 })
    }
  ])
}

const lastExchange = (opaque) => ({
  request: { _tag: "Stats", args: "" },
  expected: { _tag: "Stats", entries: new Map([["pid", "1 2"]]) },
  meta: "STAT pid 1 2\r\nEND\r\n",
  text: "STAT pid 1 2\r\nEND\r\n",
  binary: concat(packet(0x10, opaque, { key: "pid", value: "1 2" }), packet(0x10, opaque))
})

/** Feeds the stream in pieces through one buffer, which is scribbled over after each, as a socket may do. */
const parse = (protocol, requests, stream, nextSize, acceptsText = false) => {
  const input = new Input(LIMIT)
  const buffer = new Uint8Array(stream.length + 3)
  const replies = []
  for (let at = 0; at < stream.length;) {
    const piece = stream.subarray(at, (at += nextSize()))
    buffer.set(piece, 3)
    input.feed(buffer.subarray(3, 3 + piece.length))
    while (!input.isEmpty && replies.length < requests.length) {
      const reply = protocol.decode(requests[replies.length], input, acceptsText)
      if (reply === undefined) assert.isTrue(input.isEmpty, "a parser that waits must have used up its input")
      else replies.push(reply)
      if (reply?.inSync === false) return replies
    }
    buffer.fill(0x21)
  }
  return replies
}

const KINDS = {
  Gets: "Hit Miss",
  Get: "Hit Miss",
  Store: "Stored Exists",
  Delete: "Done NotFound",
  Count: "Counter NotFound",
  Stats: "Stats"
}

describe.each([
  ["meta", MetaProtocol],
  ["text", TextProtocol],
  ["binary", BinaryProtocol]
])("the %s parser", (name, Protocol) => {
  const connection = (roll) => {
    const exchanges = [...range(12).map((opaque) => exchange(roll, opaque)), lastExchange(12)]
    return {
      exchanges,
      requests: exchanges.map((each) => each.request),
      stream: concat(...exchanges.map((each) => each[name]))
    }
  }

  it("reads a stream the same wherever it is cut", () => {
    for (const seed of range(150)) {
      const roll = dice(seed)
      const { exchanges, requests, stream } = connection(roll)
      const whole = parse(new Protocol(), requests, stream, () => stream.length)
      exchanges.forEach(({ expected }, index) => assert.deepInclude(whole[index], expected, `seed ${seed}`))
      const longest = roll.pick([1, 3, 40, 900])
      assert.deepStrictEqual(
        parse(new Protocol(), requests, stream, () => 1 + roll.below(longest)),
        whole,
        `seed ${seed}`
      )
    }
  })

  it("answers mutated bytes with a protocol error or well-formed replies", () => {
    let violations = 0
    for (const seed of range(600)) {
      const roll = dice(seed)
      const { requests, stream } = connection(roll)
      const at = roll.below(stream.length)
      const insert = roll.pick([roll.bytes(1), roll.bytes(9), "", "\r\n", " ", "99999999999999999999", "-1"])
      const mutated = concat(stream.subarray(0, at), insert, stream.subarray(at + roll.below(3)))
      let replies
      try {
        replies = parse(new Protocol(), requests, mutated, () => 1 + roll.below(300))
      } catch (thrown) {
        assert.instanceOf(thrown, ProtocolViolation, `seed ${seed}`)
        assert.strictEqual(thrown.fault.reason, "ProtocolError")
        violations++
        continue
      }
      replies.forEach((reply, index) => {
        assert.include(`${KINDS[requests[index]._tag]} Fault`, reply._tag, `seed ${seed}`)
        if (reply._tag === "Hit") assert.isTrue(reply.value.length <= LIMIT && reply.flags >>> 0 === reply.flags)
        if (reply._tag === "Counter") assert.strictEqual(BigInt.asUintN(64, reply.value), reply.value)
      })
    }
    assert.isAbove(violations, 200)
  })
})

it("text made straight from a chunk is what the bytes decode to, or else is left as bytes", () => {
  let texts = 0
  for (const seed of range(100)) {
    const roll = dice(seed)
    const odd = () => roll.pick([concat("é😀"), concat("\ufeff\ufffd"), roll.bytes(3), concat([0xc3])])
    const values = range(60).map((n) =>
      roll.below(40) === 0 ? odd() : concat(`${n}:`.repeat(roll.pick([1, 30, 300])))
    )
    const stream = concat(...values.flatMap((value, n) => [`VA ${value.length} f0 O${n}\r\n`, value, "\r\n"]))
    const requests = values.map(() => ({ _tag: "Get", key: "k" }))
    const replies = parse(new MetaProtocol(), requests, stream, () => 1 + roll.below(9000), true)
    assert.deepStrictEqual(
      replies.map(({ value }) => concat(value)),
      values,
      `seed ${seed}`
    )
    texts += replies.filter(({ value }) => typeof value === "string").length
  }
  assert.isAbove(texts, 5000)
})

describe("the one-pass reading of the usual meta replies", () => {
  const get = { _tag: "Get", key: "k" }
  const set = { _tag: "Store", key: "k", mode: "set" }
  const verdict = (request, stream, nextSize) => {
    try {
      return parse(new MetaProtocol(), [request], stream, nextSize)
    } catch (thrown) {
      return thrown.fault.reason
    }
  }
  // Single bytes are never a whole reply, so they all go to the general parser.
  const agrees = (request, reply) => {
    const stream = Buffer.from(reply, "latin1")
    const general = verdict(request, stream, () => 1)
    for (let cut = 1; cut <= Math.min(stream.length, 24); cut++) {
      const sizes = [cut === 24 ? stream.length : cut, stream.length]
      assert.deepStrictEqual(
        verdict(request, stream, () => sizes.shift()),
        general,
        JSON.stringify(reply.slice(0, 60))
      )
    }
    assert.deepStrictEqual(
      verdict(request, stream, () => stream.length),
      general
    )
    return general
  }

  it.each([
    [get, "VA 2 f10 O0\r\nab\r\n"],
    [set, "HD O0\r\n"],
    [{ _tag: "Count", key: "k", direction: "incr", delta: 1n }, "VA 2 O0\r\n42\r\n"]
  ])("agrees with the general parser on every small change to reply %#", (request, reply) => {
    let refused = 0
    for (const at of range(reply.length))
      for (const insert of ["", ..." 019/:fOWVH\r\n\xff"])
        for (const removed of [0, 1])
          if (agrees(request, reply.slice(0, at) + insert + reply.slice(at + removed)) === "ProtocolError") refused++
    assert.isAbove(refused, reply.length * 10)
  })

  it.each([
    ["flags of 33 bits", get, "VA 1 f4294967296 O0\r\na\r\n"],
    ["a size over the limit", get, `VA ${LIMIT + 1} f0 O0\r\n${"a".repeat(LIMIT + 1)}\r\n`],
    ["a line over the limit", get, `VA 1 f${"0".repeat(9000)} O0\r\na\r\n`],
    ["a hit that ends another line", get, "xVA 1 f0 O0\r\na\r\n"],
    ["a success that ends another line", set, "xHD O0\r\n"]
  ])("refuses %s", (_, request, reply) => assert.strictEqual(agrees(request, reply), "ProtocolError"))

  it("does not take a value for a reply", () => {
    const value = "VA 1 f0 O0\r\na\r\n"
    assert.deepStrictEqual(concat(agrees(get, `VA ${value.length} f0 O0\r\n${value}\r\n`)[0].value), concat(value))
  })
})

describe("limits", () => {
  const get = { _tag: "Get", key: "k" }
  const refuses = (protocol, request, stream, message) =>
    assert.throws(() => parse(protocol, [request], concat(stream), () => 4096), message)

  it("refuses a declared length before any of it has come", () => {
    refuses(new MetaProtocol(), get, "VA 99999999999 f0 O0\r\n", /over the limit/)
    refuses(new TextProtocol(), get, `VALUE k 0 ${LIMIT + 1}\r\n`, /over the limit/)
    refuses(new BinaryProtocol(), get, packet(0, 0, { value: "x".repeat(LIMIT + 1) }).subarray(0, 24), /over the limit/)
  })

  it("refuses a line that never ends", () => refuses(new TextProtocol(), get, "x".repeat(10_000), /longer than/))

  it("refuses statistics that never end", () => {
    const stream = concat(`STAT a ${"b".repeat(4000)}\r\n`.repeat(5000))
    assert.throws(
      () => parse(new TextProtocol(), [{ _tag: "Stats", args: "" }], stream, () => stream.length),
      /run past/
    )
  })
})

describe("expiry on the wire", () => {
  const NOW = 1_800_000_000_000
  const DAY = 86_400_000
  it.each([
    ["under a second", { _tag: "For", millis: 0.001 }, 1],
    ["a fraction", { _tag: "For", millis: 1001 }, 2],
    ["30 days", { _tag: "For", millis: 30 * DAY }, 2_592_000],
    ["over 30 days", { _tag: "For", millis: 30 * DAY + 1000 }, 1_802_592_001],
    ["past 2038", { _tag: "Until", epochMillis: Date.UTC(2100, 0) }, 2 ** 31 - 1],
    ["no expiry", lifetime, 0],
    ["zero", { _tag: "For", millis: 0 }, 2_592_001],
    ["1970", { _tag: "Until", epochMillis: 5000 }, 2_592_001],
    ["a near instant", { _tag: "Until", epochMillis: NOW + 5000 }, 5]
  ])("%s", (_, given, expected) =>
    assert.strictEqual(
      exptime(given, () => NOW),
      expected
    )
  )
})
