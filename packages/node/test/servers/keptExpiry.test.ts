/** However often an item is updated, it ends when it would have. */
import { Change } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Clock, Effect, Option } from "effect"
import { all, behindProxy, connect, holds, live, memcached, misses, range, raw } from "../support/fixtures.ts"

const DAY = 24 * 60 * 60

/** The Unix second at which the server will drop an item. */
const endOf = (server, key) =>
  Effect.map(raw(server, `stats\r\nmg ${key} t\r\nstats\r\n`), (answer) => {
    const [before, after] = Array.from(answer.matchAll(/STAT time (\d+)/g), (match) => Number(match[1]))
    return before === after ? before + Number(/HD t(\d+)/.exec(answer)![1]) : undefined
  }).pipe(Effect.repeat({ until: (end) => end !== undefined }))

const increment = (current) => String(Number(Option.getOrThrow(current)) + 1)

const skewed = (millis) =>
  Effect.map(Clock.Clock, (clock) =>
    Object.assign(Object.create(clock), {
      currentTimeMillisUnsafe: () => Date.now() + millis,
      currentTimeMillis: Effect.sync(() => Date.now() + millis)
    })
  )

live("three seconds of updates move no item's end, whatever the client's clock says", function* () {
  const server = yield* memcached()
  const cases = [0, 3_600_500, -3_600_500].flatMap((skew) =>
    [100, 30 * DAY + 1, 31 * DAY].map((ttl) => ({ skew, ttl }))
  )
  const keys = cases.map((_, index) => `k${index}`)
  const plain = yield* connect({ servers: server.address })
  for (const [index, { ttl }] of cases.entries()) yield* plain.set(keys[index], "0", { ttl: `${ttl} seconds` })
  const ends = Effect.forEach(keys, (key) => endOf(server, key))
  const before = yield* ends
  const stopAt = Date.now() + 3000
  const keepUpdating = Effect.fnUntraced(function* (key) {
    const client = yield* connect({ servers: server.address, timeout: "10 seconds" })
    while (Date.now() < stopAt) yield* client.update(key, increment)
  })
  yield* all(
    cases.map(({ skew }, index) => Effect.provideServiceEffect(keepUpdating(keys[index]), Clock.Clock, skewed(skew)))
  )
  assert.deepStrictEqual(yield* ends, before)
  yield* misses(plain.get("effect-memcached:clock"))
})

live("slow updates, once a second, do not keep an item alive", function* () {
  const server = yield* memcached()
  const client = yield* connect({ servers: server.address })
  // Each starts at another point of the second, so that some straddle the server's tick and not the client's.
  const outlives = Effect.fnUntraced(function* (phase) {
    const key = `k${phase}`
    yield* Effect.sleep(phase * 100)
    yield* client.set(key, "0", { ttl: "4 seconds" })
    const slowly = (current) =>
      Effect.as(Effect.sleep(500), [undefined, Option.isSome(current) ? Change.write(increment(current)) : Change.keep])
    for (const _ of range(6)) yield* all([client.modify(key, slowly), Effect.sleep(1000)])
    return Option.isSome(yield* client.get(key))
  })
  assert.notInclude(yield* all(range(10).map(outlives)), true)
})

live("an item is read again if the server's clock ticks during the read", function* () {
  const { client, direct, proxy, server } = yield* behindProxy()
  yield* direct.set("k", "0", { ttl: "100 seconds" })
  const end = yield* endOf(server, "k")
  proxy.faults.reply = (chunk) => {
    proxy.heal()
    return String(chunk).replace(/ t(\d+)/, (_, left) => ` t${Number(left) + 1}`)
  }
  yield* client.update("k", increment)
  yield* holds(client.get("k"), "1")
  assert.strictEqual(yield* endOf(server, "k"), end)
  assert.isAtLeast(proxy.requests.join("").match(/mg k v f c t/g)!.length, 2)
})
