/** Seeded, steady traffic from several processes. These tests ask when an answer comes, and at what cost in loads. */
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Clock, Effect, Fiber, Logger, Option } from "effect"
import { TestClock } from "effect/testing"
import { all, dice, otherProcess, range, settle, slow, start } from "../support/fixtures.ts"

const SEEDS = Number(process.env.STEADY_LOAD_SEEDS ?? 2)
const PROCESSES = 6
const STEP_MILLIS = 10
const TIMEOUT = 2000

/** The defaults of `getOrLoad`. */
const MAX_WAIT = 3000
const MAX_POLL_MILLIS = 100
const MAX_REFRESHES = 100

/** For the commands of a call, each of which takes a millisecond. */
const ROUND_TRIPS = 20

interface Call {
  readonly start: number
  readonly end: number
  /** None if the caller's timeout came first. */
  readonly result: Option.Option<any>
}

const setUp = Effect.fnUntraced(function* (seed: number) {
  const { below, pick } = dice(seed)
  const store = yield* TestMemcached.make({ telemetry: false })
  yield* store.setLatency("1 millis")
  const clients = yield* Effect.replicateEffect(otherProcess(store), PROCESSES)

  const loads = { total: 0, mostInOneProcess: 0 }
  const running = new Map(clients.map((client) => [client, 0]))
  const counted = (client, load) =>
    Effect.acquireUseRelease(
      Effect.sync(() => {
        loads.total++
        running.set(client, running.get(client) + 1)
        loads.mostInOneProcess = Math.max(loads.mostInOneProcess, running.get(client))
      }),
      () => load,
      () => Effect.sync(() => running.set(client, running.get(client) - 1))
    )

  const timed = Effect.fnUntraced(function* (call) {
    const start = yield* Clock.currentTimeMillis
    const result = yield* Effect.timeoutOption(call, TIMEOUT)
    return { start, end: yield* Clock.currentTimeMillis, result }
  })

  /** For `millis`, about `perStep` calls begin at every step, each in some process. Gives them once all have ended. */
  const traffic = Effect.fnUntraced(function* (millis: number, perStep: number, call, events = Effect.void) {
    const fibers = []
    const happening = yield* start(events)
    for (let now = 0; now < millis || fibers.some((fiber) => fiber.pollUnsafe() === undefined); now += STEP_MILLIS) {
      if (now < millis)
        for (const _ of range(below(2 * perStep + 1))) fibers.push(yield* start(timed(call(pick(clients)))))
      yield* Effect.andThen(TestClock.adjust(STEP_MILLIS), settle)
    }
    yield* happening.pollUnsafe() ?? Effect.die("The events outlasted the traffic.")
    return (yield* Fiber.joinAll(fibers)) as Array<Call>
  })

  return { below, clients, counted, loads, pick, store, traffic }
})

const forEachSeed = (name: string, body) => {
  for (const seed of range(SEEDS))
    it.effect(`${name} (seed ${seed})`, () =>
      Effect.flatMap(setUp(seed), (world) => Effect.gen(() => body(world))).pipe(Effect.provide(Logger.layer([])))
    )
}

const longestWait = (calls: ReadonlyArray<Call>) => Math.max(...calls.map(({ end, start }) => end - start))

for (const [what, call] of [
  ["fails", (client, load) => Effect.flip(client.getOrLoad("k", Effect.andThen(load, Effect.fail("not found"))))],
  ["finds nothing", (client, load) => client.getOrLoadMany(["k"], () => Effect.as(load, new Map()))]
] as const) {
  forEachSeed(`a loader that ${what} costs two load times, and the callers of a process share it`, function* (world) {
    const { counted, loads, traffic } = world
    const calls = yield* traffic(3000, 1, (client) => call(client, counted(client, Effect.sleep(100))))
    // A poll may come half a load time late.
    assert.isAtMost(longestWait(calls), 2.5 * 100 + ROUND_TRIPS)
    // A process's load under a lease that has ended may overlap its load under the next.
    assert.isAtMost(loads.mostInOneProcess, 2)
    assert.isAtMost(loads.total, PROCESSES * (3000 / 100))
  })
}

forEachSeed("a slow loader runs once for each expiry, and nobody waits much longer than it takes", function* (world) {
  const { counted, loads, traffic } = world
  const calls = yield* traffic(7000, 1, (client) =>
    client.getOrLoad("k", counted(client, slow("v", 1500)), { ttl: "1 second" })
  )
  assert.isAtMost(longestWait(calls), 1500 + MAX_POLL_MILLIS + ROUND_TRIPS)
  assert.strictEqual(loads.total, 3)
})

forEachSeed("a loader that outlasts every caller's timeout still fills the cache", function* (world) {
  const { counted, loads, traffic } = world
  const calls = yield* traffic(4000, 1, (client) => client.getOrLoad("k", counted(client, slow("v", 2500))))
  const timedOut = calls.filter(({ result }) => Option.isNone(result))
  assert.isAtMost(Math.max(...timedOut.map(({ end }) => end)), 2500 + MAX_POLL_MILLIS + ROUND_TRIPS)
  assert.strictEqual(loads.total, 1)
})

forEachSeed("service returns maxWait after each death of a lease's holder", function* (world) {
  const { below, counted, loads, store, traffic } = world
  const deaths: Array<number> = []
  const lease = { _tag: "Lease", key: "k", lifetime: { _tag: "For", millis: 30_000 }, refreshSeconds: 0 }
  const die = Effect.gen(function* () {
    yield* Effect.sleep(200 + below(300))
    deaths.push(yield* Clock.currentTimeMillis)
    yield* store.backend.execute({ _tag: "Batch", commands: [{ _tag: "Delete", key: "k" }, lease] })
    yield* Effect.sleep(MAX_WAIT + 500)
  })
  const read = (client) => client.getOrLoad("k", counted(client, slow("v", 50)))
  const calls = yield* traffic(8200, 1, read, Effect.replicateEffect(die, 2))

  // The first caller may come some steps after the death.
  const slack = 10 * STEP_MILLIS + 50 + MAX_POLL_MILLIS + ROUND_TRIPS
  const delayed = calls.filter(({ end, start }) => start > 200 && end - start > ROUND_TRIPS)
  const sinceDeath = delayed.map(({ end, start }) => end - deaths.findLast((at) => at <= start + ROUND_TRIPS)!)
  assert.approximately(Math.max(...sinceDeath), MAX_WAIT, slack)
  assert.isAtMost(loads.total, 1 + deaths.length * PROCESSES)
})

forEachSeed("bursts of marks leave no value stale past their TTL, nor long after they end", function* (world) {
  const { below, clients, counted, loads, pick, traffic } = world
  const changedAt: Array<number> = []
  const change = Effect.gen(function* () {
    yield* Effect.sleep(50 + below(100))
    changedAt.push(yield* Clock.currentTimeMillis)
    yield* all(range(1 + below(20)).map(() => pick(clients).markStale("k", { ttl: "2 seconds" })))
  })
  const load = Effect.suspend(() => slow(String(changedAt.length), 400))
  const read = (client) => client.getOrLoad("k", counted(client, load))
  const calls = yield* traffic(9000, 1, read, Effect.delay(Effect.replicateEffect(change, 50), 500))

  // A refresh that the last mark overtook, and then one that holds.
  const settledAt = changedAt.at(-1)! + 2 * (400 + MAX_POLL_MILLIS + ROUND_TRIPS)
  assert.isAbove(calls.at(-1)!.start, settledAt)
  for (const { result, start } of calls) {
    const outdatedAt = changedAt[Number(Option.getOrThrow(result))]
    if (outdatedAt !== undefined) assert.isAtMost(start, Math.min(outdatedAt + 2000 + ROUND_TRIPS, settledAt))
  }
  assert.isAtMost(longestWait(calls), 2 * 400 + MAX_POLL_MILLIS + ROUND_TRIPS)
  // While the item is missing, a mark ends its lease, and each process that waited for that one then loads.
  assert.isAtMost(loads.total, (PROCESSES / 2) * changedAt.length)
})

forEachSeed("many keys that are marked at once are refreshed once each, a limited number at a time", function* (world) {
  const { clients, counted, loads, store, traffic } = world
  const keys = range(250).map(String)
  const direct = store.direct.withStrings
  yield* Effect.forEach(keys, (key) => Effect.andThen(direct.set(key, "old"), direct.markStale(key)))
  let next = 0
  // Two processes, so that each meets more keys than it may refresh.
  const calls = yield* traffic(2000, 5, () => {
    const client = clients[next < keys.length ? 0 : next % 2]
    return client.getOrLoad(keys[next++ % keys.length], counted(client, slow("new", 600)))
  })
  assert.isAtMost(longestWait(calls), ROUND_TRIPS)
  assert.strictEqual(loads.mostInOneProcess, MAX_REFRESHES)
  assert.strictEqual(loads.total, keys.length)
  assert.deepStrictEqual(new Set((yield* direct.getMany(keys)).values()), new Set(["new"]))
})
