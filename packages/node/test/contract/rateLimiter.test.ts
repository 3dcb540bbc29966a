import { BaseClient, MemcachedRateLimiter } from "@effect-memcached/core"
import { assert, describe } from "@effect/vitest"
import { Clock, Context, Duration, Effect, Layer, Option } from "effect"
import { RateLimiter } from "effect/persistence"
import { TestClock } from "effect/testing"
import { all, dice, gives, range, test } from "../support/fixtures.ts"
import { onEveryTarget } from "../support/targets.ts"

const build = (layer) =>
  Effect.map(Layer.build(layer), (context: any) => Context.get(context, RateLimiter.RateLimiterStore))

const storeOn = (client) =>
  build(
    Layer.provide(Layer.fresh(MemcachedRateLimiter.layerStore), Layer.succeed(BaseClient.BaseClient, client.withBytes))
  )

const limiterOn = (client) =>
  Effect.flatMap(storeOn(client), (store) =>
    Effect.provideService(RateLimiter.make, RateLimiter.RateLimiterStore, store)
  )

/** Runs one seeded sequence on both stores, and gives the adaptive phases that it met. */
const compareWithMemory = Effect.fnUntraced(function* (client, seed: number, steps: number, pass) {
  const [ours, memory] = [yield* storeOn(client), yield* build(Layer.fresh(RateLimiter.layerStoreMemory))]
  const { below, pick } = dice(seed)
  const phases = new Set<string>()
  let epoch = 0
  for (let step = 0; step < steps; step++) {
    yield* pass(pick([0, 0, 1, below(100), below(1000), below(5000), below(30) === 0 ? below(400_000) : 0]))
    const common = {
      key: `${seed}${pick(["", "", "", " é"])}`,
      tokens: pick([1, 1, 1, 2, 5, 0, 0.5, -1]),
      refillRate: Duration.millis(pick([1000, 1000, 1000 / 3, 90_000, 0]))
    }
    const limit = pick([3, 3, 10, 2.5])
    const [operation, options] = pick([
      ["fixedWindow", { limit: pick([limit, limit, undefined]) }],
      ["tokenBucket", { limit, allowOverflow: below(3) === 0 }],
      ["adaptiveConsume", { fallbackLimit: limit, fallbackWindow: Duration.seconds(pick([1, 200])) }],
      ["adaptiveConsume", { fallbackLimit: limit, fallbackWindow: Duration.seconds(10) }],
      [
        "adaptiveFeedback",
        {
          epoch: pick([epoch, epoch, epoch, 0]),
          status: pick([429, 429, 429, 200]),
          retryAfter: pick([
            undefined,
            Duration.zero,
            Duration.millis(below(3000)),
            Duration.seconds(1),
            below(40) === 0 ? Duration.infinity : Duration.seconds(2)
          ])
        }
      ]
    ])
    const expected = yield* memory[operation]({ ...common, ...options })
    assert.deepStrictEqual(
      yield* ours[operation]({ ...common, ...options }),
      expected,
      `seed ${seed}, step ${step}, ${operation}`
    )
    if (operation === "adaptiveConsume") {
      epoch = expected.epoch
      phases.add(expected.phase)
    }
  }
  return phases
})

onEveryTarget((test) => {
  test("the rate limiter's store answers as Effect's memory store does", function* (client) {
    const live = yield* Clock.Clock
    let now = Date.now()
    // Only the date is moved: timeouts and pauses stay real.
    const clock = Object.assign(Object.create(live), {
      currentTimeMillisUnsafe: () => now,
      currentTimeMillis: Effect.sync(() => now)
    })
    const run = compareWithMemory(client, 1, 400, (millis) => Effect.sync(() => (now += millis)))
    assert.strictEqual((yield* Effect.provideService(run, Clock.Clock, clock)).size, 4)
  })

  for (const algorithm of ["fixed-window", "token-bucket"] as const) {
    test(`4 clients with 250 concurrent calls each get exactly a ${algorithm}'s 300 tokens`, function* (_, { open }) {
      const limiters = yield* Effect.replicateEffect(Effect.flatMap(open, limiterOn), 4)
      const consume = (limiter) =>
        Effect.match(limiter.consume({ key: "api", algorithm, limit: 300, window: "10 days" }), {
          onSuccess: ({ remaining }) => remaining,
          onFailure: ({ reason }) => reason._tag
        })
      const results = yield* all(limiters.flatMap((limiter) => range(250).map(() => consume(limiter))))
      assert.sameMembers(
        results.filter((result) => result !== "RateLimitExceeded"),
        range(300)
      )
    })
  }

  test(
    "any text is a rate limit's key, and no two share a count, under a key prefix of 198 bytes",
    function* (client) {
      const limiter = yield* limiterOn(client)
      const keys = [
        "",
        "a",
        "a b",
        "a\r\nb",
        "é",
        "\ud800",
        "\ud801",
        "\ufffd",
        "k".repeat(43),
        "k".repeat(44),
        "k".repeat(5000)
      ]
      for (const remaining of [4, 3]) {
        for (const key of keys)
          assert.strictEqual((yield* limiter.consume({ key, limit: 5, window: "1 hour" })).remaining, remaining)
      }
    },
    { keyPrefix: "p".repeat(198) }
  )
})

describe("the rate limiter's store", () => {
  const second = Duration.seconds(1)
  const refusal = { key: "api", epoch: 0, tokens: 1, status: 429, retryAfter: second }
  const request = { key: "api", tokens: 3, fallbackLimit: 5, fallbackWindow: second }
  const reasonOf = (effect) =>
    Effect.map(Effect.flip(effect), ({ reason }: any) => `${reason._tag} ${reason.cause.reason._tag}`)

  test("answers as the memory store does while its items expire", function* (client) {
    for (const seed of range(20)) yield* compareWithMemory(client, seed, 300, TestClock.adjust)
  })

  test("keeps its stored format", function* (client, store) {
    const limits = yield* storeOn(client)
    const stores = (key, text) =>
      gives(
        Effect.map(store.peek(key), (item) => Option.getOrThrow<any>(item).text),
        text
      )
    yield* TestClock.setTime(1_000_000)
    yield* limits.fixedWindow({ key: "api", tokens: 2, refillRate: second, limit: 5 })
    yield* stores("limit1:w:api", '{"count":2,"expiresAt":1005000}')
    yield* limits.tokenBucket({ key: "a b", tokens: 2, refillRate: second, limit: 5, allowOverflow: false })
    yield* stores(
      "limit1:b#XiKeJFw-UlKD5l7EmY1kP6z2fgNf-JVXIWMFvJtRCfg",
      '{"tokens":3,"refilledAt":1000000,"expiresAt":1002000}'
    )
    yield* limits.adaptiveFeedback(refusal)
    yield* stores("limit1:a:api", '{"phase":"cooldown","epoch":0,"until":1001000,"expiresAt":1061000}')
    yield* TestClock.adjust(second)
    yield* limits.adaptiveConsume(request)
    yield* stores("limit1:a:api", '{"phase":"learning","epoch":1,"since":1001000,"count":3,"expiresAt":1062000}')
    yield* limits.adaptiveFeedback({ ...refusal, epoch: 1 })
    yield* stores(
      "limit1:a:api",
      '{"phase":"learned","epoch":2,"limit":2,"window":1000,"count":2,"until":1002000,"expiresAt":1062000}'
    )
  })

  test("remembers tokens booked far ahead, and then leaves no item behind", function* (client, store) {
    const limits = yield* storeOn(client)
    const book = limits.fixedWindow({ key: "api", tokens: 1, refillRate: Duration.minutes(1), limit: undefined })
    yield* Effect.replicateEffect(book, 100)
    yield* TestClock.adjust("99 minutes")
    yield* gives(book, [101, 120_000])
    yield* TestClock.adjust("10 minutes")
    yield* gives(store.contents, new Map())
  })

  test("writes nothing for a refusal, or for a key that has met no 429", function* (client, store) {
    const limits = yield* storeOn(client)
    const take = all([
      limits.fixedWindow({ key: "api", tokens: 1, refillRate: second, limit: 1 }),
      limits.tokenBucket({ key: "api", tokens: 1, refillRate: second, limit: 1, allowOverflow: false })
    ])
    yield* take
    yield* store.clearCommands
    yield* take
    yield* limits.adaptiveConsume(request)
    yield* limits.adaptiveFeedback({ ...refusal, status: 200 })
    assert.deepStrictEqual(
      (yield* store.commands).map(({ _tag }) => _tag),
      ["Gets", "Gets", "Gets"]
    )
  })

  test("fails, and admits nobody, when the cache is down or its item is unreadable", function* (client, store) {
    const consume = (yield* limiterOn(client)).consume({ key: "api", limit: 5, window: second })
    yield* store.seed("limit1:w:api", "5")
    yield* gives(reasonOf(consume), "RateLimitStoreError CodecError")
    yield* store.setDown(true)
    yield* gives(reasonOf(consume), "RateLimitStoreError ServerDown")
  })

  test("refuses bad arguments before any I/O", function* (client, store) {
    const limits = yield* storeOn(client)
    const good = { key: "api", tokens: 1, refillRate: second, limit: 5, allowOverflow: false }
    const calls = [
      ...[
        { key: 7 },
        { tokens: NaN },
        { tokens: "1" },
        { limit: Infinity },
        { refillRate: Duration.infinity },
        { refillRate: 5 }
      ].flatMap((bad) => [limits.fixedWindow({ ...good, ...bad }), limits.tokenBucket({ ...good, ...bad })]),
      limits.adaptiveConsume({ ...request, fallbackWindow: Duration.infinity }),
      limits.adaptiveFeedback({ ...refusal, retryAfter: 5 })
    ]
    for (const call of calls) yield* gives(reasonOf(call), "RateLimitStoreError InvalidArgument")
    yield* gives(store.commands, [])
  })
})
