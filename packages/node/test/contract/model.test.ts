import { BaseClient } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert } from "@effect/vitest"
import { Effect, Option } from "effect"
import { connect, dice, live, memcached, range } from "../support/fixtures.ts"

const KEYS = ["a", "b", "c", "bad key"]
// No minus sign: memcached 1.6.18 may find it in freed memory, and then refuses a counter of 2^63 or more.
const VALUES = [
  "",
  "0",
  "9",
  "100",
  " 7",
  "+3",
  "12 x",

  "1.5",
  "18446744073709551615",
  "18446744073709551616",
  "text"
]
const EXPIRIES = [{}, {}, { ttl: "1 hour" }, { ttl: "40 days" }, { ttl: "0 seconds" }]

/** Whether memcached pads a counter that shrinks depends on its background threads, so no later step may see it. */
const unpad = Effect.fnUntraced(function* (client, key) {
  const { flags, token, value } = Option.getOrThrow<any>(yield* client.gets(key))
  yield* client.set(key, value.trimEnd(), { flags })
  return { flags, token, value: value.trimEnd() }
})

/** Runs a seeded sequence, and gives what a program could observe. Tokens are replaced by their order of appearance. */
const play = Effect.fnUntraced(function* (client, seed) {
  const { below, pick } = dice(seed)
  const tokens = ["123456789"]
  const log = []
  for (const _ of range(300)) {
    const [key, value, expiry, token] = [
      pick(KEYS),
      pick(VALUES),
      pick(EXPIRIES),
      tokens.at(-1 - below(Math.min(3, tokens.length)))
    ]
    const options = { ...expiry, flags: below(3) }
    const [name, ...args] = pick([
      ["getWithFlag", key],
      ["gets", key],
      ["getMany", KEYS.slice(0, 3)],
      ["store", key, value, { ...options, when: pick([undefined, "absent", "present", token]) }],
      ["set", key, value, options],
      ["append", key, value],
      ["prepend", key, value],
      ["delete", key],
      ["checkAndDelete", key, token],
      [pick(["incr", "decr"]), key, pick([1n, 95n, 2n ** 64n - 1n]), pick([undefined, { initial: 10 }])],
      ["touch", key, expiry],
      ["getAndTouch", key, expiry]
    ])
    const outcome = yield* Effect.catch(client[name](...args), (error: any) => Effect.succeed(error.reason._tag))
    const counter = typeof outcome?.value === "bigint" ? yield* unpad(client, key) : undefined
    const text = JSON.stringify({ outcome, counter }, (field, part) => {
      if (field !== "token") return typeof part === "bigint" ? String(part) : part instanceof Map ? [...part] : part
      const seen = typeof part === "string" ? part : part.value
      return tokens.includes(seen) ? tokens.indexOf(seen) : tokens.push(seen) - 1
    })
    log.push(`${name} ${key} ${text}`)
  }
  return log
})

live("the testkit answers random sequences as real memcached does", function* () {
  const server = yield* memcached()
  for (const seed of range(15)) {
    const real = yield* connect({ servers: server.address, keyPrefix: `${seed}:` })
    const fake = yield* BaseClient.make((yield* TestMemcached.make()).backend)
    assert.deepStrictEqual(yield* play(fake.withStrings, seed), yield* play(real, seed), `seed ${seed}`)
  }
})
