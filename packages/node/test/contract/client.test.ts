import { CasResult } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { DateTime, Duration, Effect, Fiber, Option, Schema } from "effect"
import { all, bytes, failsWith, gives, holds, misses, range, start, tokenOf } from "../support/fixtures.ts"
import { onEveryTarget, onEveryTargetConcurrently } from "../support/targets.ts"

const MAX = 2n ** 64n - 1n

const keysOf = ({ failures, hits, misses: missed }) => [
  [...hits.keys()],
  [...missed],
  Array.from(failures, ([key, error]: any) => `${key}: ${error.reason._tag}`)
]

onEveryTarget((test, can) => {
  test("sets, gets and deletes", function* (client) {
    yield* misses(client.get("k"))
    yield* client.set("k", "v", { flags: 9 })
    yield* holds(client.get("k"), "v")
    yield* holds(client.getWithFlag("k"), { value: "v", flags: 9 })
    yield* gives(all([client.delete("k"), client.delete("k")]), [true, false])
  })

  test("concurrent calls keep their order", function* (client) {
    const calls = [
      client.set("k", "a"),
      client.append("k", "b"),
      client.prepend("k", "_"),
      client.get("k"),
      client.delete("k"),
      client.add("k", "c"),
      client.get("k")
    ]
    yield* gives(all(calls), [undefined, true, true, Option.some("_ab"), true, true, Option.some("c")])
  })

  test("conditional writes say what stood in their way", function* (client) {
    yield* gives(all([client.replace("k", "v"), client.append("k", "v"), client.prepend("k", "v")]), [
      false,
      false,
      false
    ])
    yield* gives(client.store("k", "v", { when: "present" }), CasResult.NotFound())
    yield* gives(client.add("k", "first", { flags: 4 }), true)
    yield* gives(client.store("k", "v", { when: "absent" }), CasResult.Exists())
    yield* client.append("k", "!")
    yield* holds(client.getWithFlag("k"), { value: "first!", flags: 4 })
    yield* gives(client.replace("k", "second"), true)
  })

  test("a token is good for one write, even of the same bytes", function* (client) {
    yield* client.set("k", "v")
    const token = yield* tokenOf(client, "k")
    assert.isTrue(CasResult.isStored(yield* client.checkAndSet("k", "v", token)))
    yield* gives(client.checkAndSet("k", "v", token), CasResult.Exists())
    yield* gives(client.checkAndSet("none", "v", token), CasResult.NotFound())
    yield* gives(client.checkAndSet("k", "v", String(MAX)), CasResult.Exists())
    yield* gives(client.checkAndDelete("k", token), "Exists")
    const current = yield* tokenOf(client, "k")
    yield* client.touch("k", { ttl: "1 minute" })
    yield* gives(all([client.checkAndDelete("k", current), client.checkAndDelete("k", current)]), [
      "Deleted",
      "NotFound"
    ])
    yield* gives(client.add("k", "again"), true)
  })

  test("writes chain on the tokens that they return", function* (client) {
    const first = yield* client.store("k", "1")
    if (!can.newTokens) return assert.deepStrictEqual(first.token, Option.none())
    const second = yield* client.checkAndSet("k", "2", first.token.value)
    const { results } = yield* client.storeMany([{ key: "k", value: "3", when: second.token.value }])
    yield* gives(tokenOf(client, "k"), results.get("k").token.value)
  })

  test("a batch keeps hits, misses and failures apart", function* (client) {
    const entries = [
      { key: "a", value: "1" },
      { key: "b", value: "2", when: "present" },
      { key: "bad key", value: "3" },
      { key: "c", value: 4 }
    ]
    const stored = yield* client.storeMany(entries)
    assert.deepStrictEqual(
      Array.from(stored.results, ([key, { _tag }]) => key + _tag),
      ["aStored", "bNotFound"]
    )
    assert.deepStrictEqual([...stored.failures.keys()], ["bad key", "c"])
    yield* client.withBytes.set("junk", Uint8Array.of(0xff))
    const keys = ["a", "b", "bad key", "junk"]
    for (const read of [client.getResult, client.getsResult]) {
      assert.deepStrictEqual(keysOf(yield* read(keys)), [["a"], ["b"], ["bad key: InvalidKey", "junk: CodecError"]])
    }
    yield* failsWith("InvalidKey", client.getMany(keys))
    yield* gives(
      client.getsMany(new Set(["a", "b"])),
      new Map([["a", { value: "1", flags: 0, token: yield* tokenOf(client, "a") }]])
    )
    const deleted = yield* client.deleteMany(["a", "b", "a", ""])
    assert.deepStrictEqual(
      [deleted.results, [...deleted.failures.keys()]],
      [
        new Map([
          ["a", true],
          ["b", false]
        ]),
        [""]
      ]
    )
  })

  test(
    "odd keys are ordinary, repeated keys are answered once, and no keys are fine",
    function* (client) {
      const keys = ["__proto__", "constructor", "noreply", "END", "\ufeffid", "ключ😀", "é".repeat(125)]
      for (const key of keys) yield* client.set(key, key)
      yield* gives(client.getMany([...keys, ...keys]), new Map(keys.map((key) => [key, key])))
      for (const key of keys) yield* gives(all([client.touch(key, {}), client.delete(key)]), [true, true])
      yield* gives(client.getMany([]), new Map())
    },
    { keyPrefix: "" }
  )

  test("a bad key is refused, counted in bytes with its prefix", function* (client) {
    yield* client.set("k".repeat(246), "fits")
    for (const key of [
      "",
      "k".repeat(247),
      "é".repeat(124),
      "a b",
      "a\r\nflush_all",
      "a\0",
      "a\t",
      "a\x7f",
      "\ud800",
      5,
      undefined
    ]) {
      for (const call of [client.get(key), client.set(key, "v"), client.incr(key), client.serverFor(key)])
        yield* failsWith("InvalidKey", call)
    }
    yield* holds(client.get("k".repeat(246)), "fits")
  })

  test(
    "with hashKeys any string is a key of its own",
    function* (client) {
      const keys = ["", "a b", "k".repeat(300), "k".repeat(301), "\ud800", "\ud801", "plain", "#hash:x"]
      for (const [n, key] of keys.entries()) yield* client.set(key, String(n))
      yield* gives(client.getMany(keys), new Map(keys.map((key, n) => [key, String(n)])))
    },
    { hashKeys: true }
  )

  test("nothing that a caller passes becomes a second command", function* (client) {
    yield* client.set("k", "1")
    const calls = [
      ...["1\r\nflush_all", NaN, 1.5, -1, null, {}, 2 ** 64].flatMap((bad) => [
        client.set("k", "v", { flags: bad }),
        client.incr("k", bad),
        client.incr("k", 1, { initial: bad }),
        client.checkAndSet("k", "v", bad),
        client.checkAndDelete("k", bad),
        client.store("k", "v", { when: bad }),
        client.stats(bad)
      ]),
      ...[60, 60n, "60", "soon", NaN, null, { second: 5 }, { seconds: NaN }, new Date()].map((ttl) =>
        client.set("k", "v", { ttl })
      ),
      ...[
        60,
        "1 minute",
        Duration.minutes(1),
        { expires: 60 },
        { expiresAt: new Date(NaN) },
        { ttl: "1 minute", expiresAt: new Date() }
      ].map((options) => client.set("k", "v", options)),
      client.checkAndSet("k", "v", "0"),
      client.checkAndSet("k", "v"),
      client.checkAndSet("k", "v", "absent"),
      client.set("k", "v", { flags: 2 ** 32 }),
      client.incr("k", 2n ** 64n),
      client.incr("k", 1, { ttl: "1 minute" }),
      client.touch("k"),
      client.stats("sizes_enable"),
      client.getMany("k"),
      client.storeMany([null]),
      client.update("k", "v"),
      client.modify("k", async () => [0, "v"]),
      client.modify("k", () => Effect.succeed("v")),
      client.set("k", "v", { when: "absent" }),
      client.storeMany([{ key: "k", value: "v" }], { ttl: 60 })
    ]
    const [intact] = yield* all([client.get("k"), ...calls.map((call) => failsWith("InvalidArgument", call))])
    assert.deepStrictEqual(intact, Option.some("1"))
    yield* holds(client.get("k"), "1")
  })

  test("any value comes back as it went in", function* (client) {
    for (const value of ["", "\ufeffhé😀\ufffd", "END\r\n", "\r\nVA 1\r\nx\r\nSTORED\r\n", "ü".repeat(100_000)]) {
      yield* client.set("k", value)
      yield* holds(client.get("k"), value)
      yield* holds(client.withBytes.get("k"), bytes(value))
    }
    yield* client.withBytes.set("k", Buffer.from(range(256)))
    yield* holds(client.withBytes.get("k"), Uint8Array.from(range(256)))
  })

  test("counters and flags are exact over their whole range", function* (client) {
    yield* misses(client.incr("n"))
    yield* holds(client.incr("n", 5, { initial: MAX - 1n }), MAX - 1n)
    yield* holds(client.incr("n"), MAX)
    yield* holds(client.incr("n", 2), 1n)
    yield* holds(client.incr("n", MAX - 1n), MAX)
    yield* holds(client.decr("n", MAX - 99n), 99n)
    yield* holds(client.withSchema(Schema.Number).get("n"), 99)
    yield* holds(client.decr("n", 1000), 0n)
    yield* client.set("k", "-1")
    yield* failsWith("NotNumeric", client.incr("k"))
    yield* client.set("k", "x", { flags: 2 ** 32 - 1 })
    yield* all([
      failsWith("NotNumeric", client.incr("k")),
      holds(client.getWithFlag("k"), { value: "x", flags: 2 ** 32 - 1 })
    ])
  })

  test("racing creators of a counter lose no increment", function* (client, { open }) {
    const other = yield* open
    yield* all(range(100).map((n) => (n % 2 ? client : other).incr("n", 1, { initial: 1, ttl: "1 minute" })))
    yield* holds(client.incr("n", 0), 100n)
  })

  test("too large a value fails alone and leaves the old item", function* (client) {
    const largest = "x".repeat(1024 * 1024 - 63 - 5)
    yield* client.set("k", largest, { flags: 1 })
    const token = yield* tokenOf(client, "k")
    const calls = [
      client.set("k", largest + "x"),
      client.add("k", largest + "x"),
      client.checkAndSet("k", largest + "x", token)
    ]
    yield* all(calls.map((call) => failsWith("ValueTooLarge", call, /1048509 bytes.*1048508.*maxItemSize/)))
    yield* failsWith("ValueTooLarge", client.append("k", "x".repeat(100)))
    yield* holds(client.get("k"), largest)
  })

  test("stored and kept bytes are the client's own copies", function* ({ withBytes: client }) {
    const buffer = Buffer.alloc(100, 1)
    const write = yield* start(client.set("k", buffer))
    buffer.fill(2)
    yield* Fiber.join(write)
    const kept = Option.getOrThrow(yield* client.get("k"))
    Option.getOrThrow(yield* client.get("k")).fill(3)
    yield* client.set("other", new Uint8Array(200_000).fill(4))
    yield* client.get("other")
    assert.deepStrictEqual(kept, new Uint8Array(100).fill(1))
    yield* holds(client.get("k"), kept)
    assert.isAtMost(kept.buffer.byteLength, 4096)
  })

  test("a generator may reuse what it gives storeMany, and one that throws stores nothing", function* (client) {
    const keys = range(1010).map((n) => String(n).padStart(4, "0"))
    const entry = { key: "", value: Buffer.alloc(4) }
    const entries = function* (thrown?) {
      for (const key of keys) {
        entry.value.write((entry.key = key))
        yield entry
      }
      if (thrown) throw thrown
    }
    yield* failsWith("InvalidArgument", client.withBytes.storeMany(entries(new Error("no more"))), /threw/)
    yield* misses(client.get(keys[0]))
    assert.strictEqual((yield* client.withBytes.storeMany(entries())).results.size, keys.length)
    yield* gives(client.getMany(keys), new Map(keys.map((key) => [key, key])))
  })

  test("typed views round-trip, and refuse what they cannot read or write", function* (client) {
    const users = client.withSchema(Schema.Struct({ name: Schema.String, joined: Schema.Date }))
    yield* users.set("k", { name: "a", joined: new Date(0) })
    yield* holds(client.get("k"), '{"name":"a","joined":"1970-01-01T00:00:00.000Z"}')
    yield* holds(users.get("k"), { name: "a", joined: new Date(0) })
    yield* failsWith("Unsupported", users.append("k", { name: "b", joined: new Date(0) }))
    for (const call of [
      users.set("k", { name: 1 }),
      client.set("k", "\ud800"),
      client.withBytes.set("k", "text"),
      client.adapt(undefined).get("k"),
      client.withSchema(undefined).get("k"),
      client.withSchema({ name: Schema.String }).set("k", { name: "a" })
    ])
      yield* failsWith("CodecError", call)
    for (const stored of ["{", '{"name":"a"}'])
      yield* failsWith("CodecError", Effect.andThen(client.set("k", stored), users.get("k")))

    const tagged = client.adapt({
      encode: (n) => ({ value: String(Math.abs(n)), flags: n < 0 ? 1 : 0 }),
      decode: (stored, flags) => (flags ? -1 : 1) * Number(Buffer.from(stored))
    })
    yield* tagged.set("k", -7)
    yield* holds(tagged.getWithFlag("k"), { value: -7, flags: 1 })
    yield* failsWith("InvalidArgument", tagged.set("k", 7, { flags: 2 }))
  })

  test("long lifetimes keep the item", function* (client) {
    for (const expiry of [
      { ttl: "31 days" },
      { ttl: "9999 weeks" },
      { ttl: Duration.infinity },
      { expiresAt: DateTime.makeUnsafe("2200-01-01") }
    ]) {
      yield* client.set("k", "v", expiry)
      yield* gives(client.touch("k", expiry), true)
      yield* holds(client.get("k"), "v")
    }
  })

  test("a lifetime that is over removes the item at once", function* (client) {
    for (const expiry of [
      { ttl: "0 seconds" },
      { ttl: "-5 seconds" },
      { expiresAt: new Date(0) },
      { expiresAt: new Date(60_000) }
    ]) {
      for (const expire of [client.set("k", "new", expiry), client.touch("k", expiry)]) {
        yield* client.set("k", "old")
        yield* expire
        yield* misses(client.get("k"))
      }
    }
  })

  test("server commands work, or are refused without disturbing other calls", function* (client) {
    const server = yield* client.serverFor("k")
    yield* client.set("k", "v")
    assert.isNotEmpty((yield* client.version).results.get(server))
    const [stats] = yield* all([client.stats(), client.stats("no_such_group"), holds(client.get("k"), "v")])
    if (can.admin) {
      assert.isAbove(Number(stats.results.get(server).get("curr_items")), 0)
      yield* client.flushAll
      return yield* misses(client.get("k"))
    }
    assert.strictEqual(stats.failures.get(server).reason._tag, "Unsupported")
    yield* all([
      failsWith("Unsupported", client.flushAll),
      failsWith("Unsupported", client.getAndTouch("k", {})),
      holds(client.get("k"), "v")
    ])
  })
})

onEveryTargetConcurrently((test, can) => {
  test("a TTL under a second ends, and touch lifts one", function* (client) {
    yield* client.set("brief", "v", { ttl: "100 millis" })
    for (const key of ["touched", "read"]) yield* client.set(key, "v", { ttl: "2 seconds" })
    yield* client.touch("touched", {})
    if (can.admin) yield* holds(client.getAndTouch("read", { ttl: "1 minute" }), "v")
    yield* Effect.sleep("3100 millis")
    assert.deepStrictEqual(
      [...(yield* client.getMany(["brief", "touched", "read"])).keys()],
      can.admin ? ["touched", "read"] : ["touched"]
    )
  })
})
