/** A key's queue of updates under overload: how long calls wait, what they cost, and how deep the stack gets. */
import { BaseClient, Change, Conditional } from "@effect-memcached/core"
import { assert, describe } from "@effect/vitest"
import { Clock, Deferred, Effect, Exit, Fiber, Option, Schedule, Schema } from "effect"
import { TestClock } from "effect/testing"
import { afterEach, vi } from "vitest"
import { UpdateQueue } from "../../src/internal/updates/updateQueue.ts"
import { all, failsWith, gives, holds, range, settle, start, test } from "../support/fixtures.ts"

afterEach(() => vi.restoreAllMocks())

const addOne = (current) => Option.getOrElse(current, () => "") + "x"
const writeOne = (current) => Effect.succeed([0, Change.write(addOne(current))])
const pass = (millis, stepMillis) =>
  Effect.replicateEffect(Effect.andThen(settle, TestClock.adjust(stepMillis)), millis / stepMillis, { discard: true })

/** Another process writes before each CAS. */
const loseRounds = (store, times) =>
  Effect.andThen(store.seed("k", ""), store.beforeCas("k", store.seed("k", ""), { times }))

/** The ways in which forty calls come to take turns, instead of sharing a write. */
const takingTurns = {
  "slow updates": Effect.fnUntraced(function* (client, _, options) {
    let nanos = 0n
    const clock = Object.assign(Object.create(yield* Clock.Clock), { monotonicTimeNanosUnsafe: () => nanos })
    const slowly = (current) => ((nanos += 12_000_000n), addOne(current))
    return Effect.provideService(client.update("k", slowly, options), Clock.Clock, clock)
  }),
  "calls of modify": (client, _, options) => Effect.succeed(client.modify("k", writeOne, options)),
  "updates behind a user's backend": (_, store, options) =>
    Effect.map(BaseClient.make({ execute: (command) => store.backend.execute(command) }), (client) =>
      client.withStrings.update("k", addOne, options)
    )
}

const halfSecond = {
  count: Schedule.upTo(Schedule.spaced("100 millis"), { times: 5 }),
  duration: Schedule.upTo(Schedule.spaced("100 millis"), { duration: "500 millis" })
}

describe("time in the queue counts towards the retries", () => {
  for (const [calls, makeCall] of Object.entries<any>(takingTurns))
    for (const [limit, retry] of Object.entries(halfSecond))
      test(`of ${calls}, limited by ${limit}`, function* (client, store) {
        yield* loseRounds(store, Infinity)
        yield* store.setLatency("5 millis")
        const call = failsWith("Contended", yield* makeCall(client, store, { retry }))
        const fibers = yield* Effect.forEach(range(40), () => start(call))
        const ended = () => fibers.filter((fiber) => fiber.pollUnsafe() !== undefined).length
        yield* pass(450, 5)
        assert.strictEqual(ended(), 0)
        // The first call's retries, and one attempt of 10 ms for each of the others.
        yield* pass(750, 5)
        assert.strictEqual(ended(), 40)
        yield* Fiber.joinAll(fibers)
      })

  test("but a call still makes one attempt", function* (client) {
    yield* start(client.modify("k", () => Effect.never))
    const late = yield* start(client.update("k", addOne, { retry: halfSecond.count }))
    yield* TestClock.adjust("1 second")
    yield* gives(Fiber.join(late), "x")
  })

  test("but does not lengthen a call's first pauses", function* (client, store) {
    yield* start(client.modify("k", () => Effect.never))
    yield* loseRounds(store, 2)
    const late = yield* start(client.update("k", addOne))
    yield* TestClock.adjust("1 second")
    yield* pass(6, 1)
    assert.deepStrictEqual(late.pollUnsafe(), Exit.succeed("x"))
  })
})

test("a call's own round trips do not count towards its retries", function* (client, store) {
  yield* loseRounds(store, Infinity)
  yield* store.setLatency("50 millis")
  const retry = Schedule.upTo(Schedule.spaced("10 millis"), { times: 3 })
  const calls = yield* start(
    Effect.forEach([client.update("k", addOne, { retry }), client.modify("k", writeOne, { retry })], (call) =>
      failsWith("Contended", call, /4 attempts/)
    )
  )
  yield* pass(1000, 10)
  yield* Fiber.join(calls)
})

test("retries that run out during a write wait for it, as it may store the change", function* (client, store) {
  yield* loseRounds(store, 1)
  yield* store.setLatency("10 millis")
  const endsLate = Schedule.while(Schedule.forever, () => Effect.as(Effect.sleep("15 millis"), false))
  const first = yield* start(client.update("k", addOne, { retry: endsLate }))
  yield* pass(20, 5)
  const second = yield* start(client.update("k", addOne))
  yield* pass(30, 5)
  yield* gives(Fiber.joinAll([first, second]), ["x", "xx"])
})

test("a schedule that interrupts its own caller leaves the queue whole", function* (client, store) {
  yield* loseRounds(store, 1)
  yield* store.setLatency("10 millis")
  const retry = Schedule.tap(Schedule.spaced("1 millis"), () => Effect.sync(() => quitter.interruptUnsafe()))
  const quitter = yield* start(client.update("k", addOne, { retry }))
  const other = yield* start(client.update("k", addOne))
  yield* pass(100, 5)
  assert.deepStrictEqual(other.pollUnsafe(), Exit.succeed("x"))
})

test(
  "pushes onto a full list cost the queue the same each, however many wait",
  function* (client, store) {
    // Whatever walks the queue has to look at the kind of each update.
    let looks = 0
    const { add } = UpdateQueue.prototype
    vi.spyOn(UpdateQueue.prototype, "add").mockImplementation(function (update) {
      const { _tag } = update
      add.call(this, Object.defineProperty(update, "_tag", { get: () => (looks++, _tag) }))
    })
    const lists = Conditional.make(client.withSchema(Schema.Array(Schema.String))).array()
    yield* store.seed("k", JSON.stringify(["x".repeat(900)]))
    const looksEach = Effect.fnUntraced(function* (count) {
      looks = 0
      yield* store.before({ command: "Gets", times: 1 }, Effect.sleep(1))
      const pushes = yield* Effect.forEach(range(count), () =>
        start(failsWith("ValueTooLarge", lists.push("k", "y".repeat(200))))
      )
      yield* Effect.andThen(TestClock.adjust(1), Fiber.joinAll(pushes))
      return looks / count
    })
    const few = yield* looksEach(50)
    assert.isAbove(few, 0)
    assert.isBelow(yield* looksEach(500), 1.5 * few)
  },
  { maxItemSize: 1024 }
)

describe("the stack does not grow", () => {
  const DEPTH = 3000

  test("with a queue of updates and modifies that all end at once", function* (client, store) {
    const gate = yield* Deferred.make()
    yield* start(client.modify("k", () => Effect.as(Deferred.await(gate), [0, Change.keep])))
    const calls = yield* Effect.forEach(range(DEPTH), (n) =>
      start(failsWith("ServerDown", n % 3 ? client.modify("k", writeOne) : client.update("k", addOne)))
    )
    yield* store.fail({ reason: "ServerDown" })
    yield* Effect.andThen(Deferred.succeed(gate, undefined), Fiber.joinAll(calls))
  })

  for (const [method, f] of [
    ["modify", writeOne],
    ["update", addOne]
  ] as const)
    test(`with a chain of modifies, each of which waits to ${method} the key of the one before`, function* (client) {
      const gate = yield* Deferred.make()
      const calls = yield* Effect.forEach(range(DEPTH), (n) => {
        const inner = n === 0 ? Deferred.await(gate) : client[method](`k${n - 1}`, f)
        return start(client.modify(`k${n}`, () => Effect.as(inner, [0, Change.keep])))
      })
      yield* Effect.andThen(Deferred.succeed(gate, undefined), Fiber.joinAll(calls))
      yield* holds(client.get(`k${DEPTH - 2}`), "x")
    })

  test("with a chain of pausing updates, each stored by the next call of the one before", function* (client, store) {
    const calls = yield* Effect.forEach(range(DEPTH), (n) =>
      Effect.andThen(
        store.before({ command: "Store", times: 1 }, store.seed(`k${n}`, "")),
        start(
          Effect.andThen(
            client.update(`k${n}`, addOne, { retry: Schedule.spaced("1 hour") }),
            client.update(`k${n + 1}`, addOne)
          )
        )
      )
    )
    yield* all([client.update("k0", addOne), Fiber.joinAll(calls)])
    yield* holds(client.get(`k${DEPTH - 1}`), "xx")
  })
})

test("a call ends even behind a slow one that never gives up", function* (client, store) {
  yield* Effect.andThen(loseRounds(store, Infinity), store.setLatency("5 millis"))
  yield* start(yield* takingTurns["slow updates"](client, store, { retry: Schedule.spaced("1 second") }))
  yield* pass(20, 5)
  let nanos = 0n
  const clock = Object.assign(Object.create(yield* Clock.Clock), {
    monotonicTimeNanosUnsafe: () => (nanos += 12_000_000n)
  })
  const call = Effect.provideService(client.update("k", addOne, { retry: halfSecond.count }), Clock.Clock, clock)
  const second = yield* start(failsWith("Contended", call))
  yield* pass(900, 5)
  assert.isDefined(second.pollUnsafe())
})
