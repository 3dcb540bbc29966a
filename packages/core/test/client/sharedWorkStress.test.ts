/** Seeded runs in which callers yield every few steps and are interrupted at random. */
import { Backend, BaseClient, Change } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Option, Schedule, Scheduler, Scope } from "effect"
import { all, dice, gives, range, start } from "../support/fixtures.ts"

const SEEDS = Number(process.env.SHARED_WORK_SEEDS ?? 30)
const KEYS = ["a", "b", "c"]

const yields = (count) => Effect.replicateEffect(Effect.yieldNow, count, { discard: true })

/**
 * Two clients whose replies come a few yields late. Every third seed has a namespace, and every fifth an opaque path.
 */
const setUp = Effect.fnUntraced(function* (seed) {
  const { below, pick } = dice(seed)
  const store = yield* TestMemcached.make({ telemetry: false })
  const scope = yield* Scope.make()
  const execute = (command) => Effect.tap(store.backend.execute(command), () => yields(below(4)))
  const platform = { digest: String, keysAreFinal: seed % 5 !== 0 }
  const backend = yield* Backend.withFilters({ execute }, { telemetry: false }, platform)
  const view = (client) => (seed % 3 === 0 ? client.namespace("n") : client).withStrings
  const clients = yield* Effect.forEach(range(2), () =>
    Effect.map(Scope.provide(BaseClient.make(backend), scope), view)
  )

  /** Gives undefined if it has interrupted the call. */
  const call = Effect.fnUntraced(function* (make) {
    yield* yields(below(100))
    const steps = pick([1, 3, 7, 20, 2048])
    const fiber = yield* start(Effect.provideService(make(pick(clients)), Scheduler.MaxOpsBeforeYield, steps))
    if (below(3) > 0) return yield* Fiber.join(fiber)
    yield* Effect.andThen(yields(below(150)), Fiber.interrupt(fiber))
    assert.isFalse(Exit.hasDies(fiber.pollUnsafe()))
  })
  // Closing would wait ten seconds for work that was never ended.
  const close = Effect.timeout(Effect.flatMap(start(Scope.close(scope, Exit.void)), Fiber.join), "5 seconds")
  return { below, call, close, direct: view(store.direct), pick }
})

const forEachSeed = (name, body) =>
  it.live(name, () =>
    Effect.forEach(range(SEEDS), (seed) =>
      Effect.gen(() => body(seed)).pipe(
        Effect.scoped,
        Effect.timeout("20 seconds"),
        Effect.tapCause(() => Effect.logError(`Seed ${seed}`))
      )
    )
  )

forEachSeed("every update that returns is stored once, on the value that it saw", function* (seed) {
  const { below, call, close, direct, pick } = yield* setUp(seed)
  const options = { retry: Schedule.forever }
  const change = (client, key, n) => {
    const append = (current) => `${Option.getOrElse(current, () => "")}${n},`
    if (below(4) > 0) return client.update(key, append, options)
    return client.modify(key, (current) => Effect.succeed([append(current), Change.write(append(current))]), options)
  }
  const keys = range(40).map(() => pick(KEYS))
  const results = yield* all(keys.map((key, n) => call((client) => change(client, key, n))))
  yield* close
  const stored = yield* direct.getMany(KEYS)
  for (const list of stored.values()) assert.lengthOf(new Set(list.split(",")), list.split(",").length)
  for (const [n, result] of results.entries())
    if (result !== undefined) assert.isTrue(result.endsWith(`${n},`) && stored.get(keys[n]).startsWith(result))
})

forEachSeed("no load gives a value from before a finished delete, or leaves a lease", function* (seed) {
  const { below, call, close, direct, pick } = yield* setUp(seed)
  const [database, announced] = [0, 0].map(() => new Map(KEYS.map((key) => [key, 0])))
  const load = (keys) =>
    Effect.suspend(() => {
      const values = new Map(keys.map((key) => [key, String(database.get(key))]))
      return Effect.andThen(
        yields(pick([0, 0, 30])),
        below(4) > 0 ? Effect.succeed(values) : Effect.fail("no database")
      )
    })
  const read = Effect.fnUntraced(function* (client) {
    const [keys, least] = [[pick(KEYS), pick(KEYS)], new Map(announced)]
    const values = yield* Effect.catchIf(
      client.getOrLoadMany(keys, load),
      (error) => error === "no database",
      () => Effect.undefined
    )
    if (values !== undefined) for (const key of keys) assert.isAtLeast(Number(values.get(key)), least.get(key))
  })
  const write = Effect.fnUntraced(function* (client) {
    const key = pick(KEYS)
    const version = database.set(key, database.get(key) + 1).get(key)
    yield* client.delete(key)
    announced.set(key, Math.max(version, announced.get(key)))
  })
  yield* all(range(40).map(() => call(below(4) > 0 ? read : write)))
  yield* close
  // A delete finds a lease too, and a read does not.
  for (const key of KEYS) {
    const isStored = Option.isSome(yield* direct.get(key))
    yield* gives(direct.delete(key), isStored)
  }
})
