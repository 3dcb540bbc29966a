import { Backend, BaseClient, Lock, PoolingReadRepair } from "@effect-memcached/core"
import { assert, describe } from "@effect/vitest"
import { Clock, Deferred, Duration, Effect, Exit, Fiber, Layer, Option } from "effect"
import { TestClock } from "effect/testing"
import {
  all,
  asTenant,
  behindProxy,
  connect,
  failsWith,
  gives,
  holds,
  live,
  memcached,
  misses,
  otherProcess,
  perTenant,
  range,
  settle,
  start,
  test
} from "../support/fixtures.ts"
import { onEveryTargetConcurrently } from "../support/targets.ts"

const once = { maxWait: "0 seconds" } as const

/** Takes the lock and holds it until `finish`, which gives the outcome of `withLock`. */
const holding = Effect.fnUntraced(function* (client, options?) {
  const [isInside, gate] = [yield* Deferred.make(), yield* Deferred.make()]
  const state = { wasInterrupted: false }
  const body = Effect.onInterrupt(Effect.andThen(Deferred.succeed(isInside, 0), Deferred.await(gate)), () =>
    Effect.sync(() => (state.wasInterrupted = true))
  )
  const fiber = yield* start(Lock.withLock(client, "job", body, options))
  yield* Effect.raceFirst(Deferred.await(isInside), Fiber.join(fiber))
  return { fiber, state, finish: Effect.andThen(Deferred.succeed(gate, "done"), Fiber.join(fiber)) }
})

onEveryTargetConcurrently((test) => {
  test("a lock lets one caller of several clients in at a time", function* (client, { open }) {
    const clients = yield* Effect.replicateEffect(open, 3)
    let count = 0
    const increment = Effect.gen(function* () {
      const seen = count
      yield* Effect.sleep(2)
      count = seen + 1
    })
    yield* all(
      clients.flatMap((each) => range(4).map(() => Lock.withLock(each, "job", increment, { maxWait: "50 seconds" })))
    )
    assert.strictEqual(count, 12)
    yield* misses(client.get("job"))
  })

  test("a lock is released after a failure, a defect and an interruption", function* (client) {
    yield* gives(Effect.flip(Lock.withLock(client, "job", Effect.fail("no"), once)), "no")
    assert.isTrue(Exit.hasDies(yield* Effect.exit(Lock.withLock(client, "job", Effect.die("bug"), once))))
    yield* Fiber.interrupt((yield* holding(client, once)).fiber)
    yield* gives(Lock.withLock(client, "job", Effect.succeed(1), once), 1)
  })

  test("a caller whose wait runs out leaves the holder's lock alone", function* (client, { open }) {
    const { finish } = yield* holding(client)
    const error = yield* failsWith(
      "Contended",
      Lock.withLock(yield* open, "job", Effect.die("ran"), { maxWait: "50 millis" }),
      /maxWait/
    )
    assert.isTrue(error.isRetryable)
    yield* gives(finish, "done")
  })

  test("a holder that lost its lock is interrupted, and does not remove its successor's", function* (client) {
    const { fiber, state } = yield* holding(client, { ttl: "2 seconds" })
    yield* client.set("job", "lock1:another")
    assert.isFalse((yield* failsWith("Contended", Fiber.join(fiber), /lost/)).isRetryable)
    assert.isTrue(state.wasInterrupted)
    yield* holds(client.get("job"), "lock1:another")
  })

  test("a loss since the last renewal is reported at the end", function* (client) {
    yield* failsWith("Contended", Lock.withLock(client, "job", client.delete("job")), /lost/)
  })

  test("renewals hold a lock past its TTL", function* (client) {
    const { finish } = yield* holding(client, { ttl: "2 seconds" })
    yield* failsWith("Contended", Lock.withLock(client, "job", Effect.void, { maxWait: "4200 millis" }), /maxWait/)
    yield* gives(finish, "done")
  })
})

describe("a lock", () => {
  const ttl = "3 seconds"

  test("is stored as its format and a UUID, and outlives `ttl` by two seconds", function* (client, store) {
    const item = Option.getOrThrow<any>(yield* Lock.withLock(client, "job", store.peek("job"), { ttl }))
    assert.match(item.text, /^lock1:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/)
    assert.deepStrictEqual([item.flags, Duration.toMillis(item.ttl)], [0, 5000])
  })

  test("of a crashed holder is taken once it expires, whatever its bytes", function* (client, store) {
    yield* store.seed("job", Uint8Array.of(0xff), { ttl })
    const waiter = yield* start(Lock.withLock(client, "job", Effect.succeed("mine")))
    yield* TestClock.adjust("2900 millis")
    assert.isUndefined(waiter.pollUnsafe())
    yield* TestClock.adjust("300 millis")
    yield* gives(Fiber.join(waiter), "mine")
  })

  for (const [fault, begin] of Object.entries({
    fail: (store) => store.setDown(true),
    hang: (store) => store.before({ command: "Gets" }, Effect.never)
  })) {
    test(`interrupts its holder at \`ttl\` when renewals ${fault}`, function* (client, store) {
      const { fiber, state } = yield* holding(client, { ttl })
      yield* begin(store)
      yield* TestClock.adjust("2999 millis")
      assert.isFalse(state.wasInterrupted)
      yield* TestClock.adjust("1 millis")
      yield* failsWith("Contended", Fiber.join(fiber), /could not be renewed/)
      assert.isTrue(state.wasInterrupted)
    })
  }

  test("counts `ttl` from when the add was sent", function* (client, store) {
    yield* store.before(
      { command: "Store" },
      Effect.andThen(Effect.sleep("2 seconds"), store.fail({ reason: "Timeout", command: "Gets" }))
    )
    const fiber = yield* start(Lock.withLock(client, "job", Effect.never, { ttl }))
    yield* TestClock.adjust("3 seconds")
    yield* failsWith("Contended", Fiber.join(fiber), /could not be renewed/)
  })

  test("survives renewals whose replies are lost", function* (client, store) {
    const { finish } = yield* holding(client, { ttl })
    yield* store.fail({ reason: "Timeout", command: "Store", when: "after", times: 3 })
    yield* TestClock.adjust("1 minute")
    yield* gives(finish, "done")
    yield* misses(store.peek("job"))
  })

  test("is not held when its add fails before it applies", function* (client, store) {
    yield* store.fail({ reason: "Timeout", command: "Store" })
    yield* failsWith("Timeout", Lock.withLock(client, "job", Effect.die("ran")))
  })

  test("is released when its caller is interrupted during the add", function* (client, store) {
    yield* store.setLatency("100 millis")
    const fiber = yield* start(Lock.withLock(client, "job", Effect.die("ran")))
    const interruption = yield* start(Fiber.interrupt(fiber))
    yield* TestClock.adjust("1 second")
    yield* Fiber.join(interruption)
    assert.isTrue(Exit.hasInterrupts(fiber.pollUnsafe()!) && !Exit.hasDies(fiber.pollUnsafe()!))
    yield* misses(store.peek("job"))
  })

  test("can be waited for by a caller who is interrupted", function* (client, store) {
    const { finish } = yield* holding(client)
    const waiter = yield* start(Lock.withLock(client, "job", Effect.die("ran")))
    yield* settle
    yield* Fiber.interrupt(waiter)
    yield* gives(finish, "done")
    yield* misses(store.peek("job"))
  })

  test("is renewed while an interrupted effect runs its finalizers", function* (client, store) {
    const fiber = yield* start(
      Lock.withLock(client, "job", Effect.ensuring(Effect.never, Effect.sleep("20 seconds")), { ttl })
    )
    yield* settle
    yield* start(Fiber.interrupt(fiber))
    yield* TestClock.adjust("19 seconds")
    assert.isTrue(Option.isSome(yield* store.peek("job")))
    yield* TestClock.adjust("1 second")
    yield* Fiber.await(fiber)
    yield* misses(store.peek("job"))
  })

  test("gives the effect's result when only the release fails", function* (client, store) {
    yield* gives(Lock.withLock(client, "job", Effect.as(store.setDown(true), "done")), "done")
  })

  test("refuses bad arguments before any I/O", function* (client, store) {
    for (const options of [
      null,
      "5 seconds",
      Duration.seconds(5),
      { ttl: 30 },
      { ttl: "0 seconds" },
      { ttl: Duration.infinity },
      { maxWait: 5 },
      { maxWait: "-1 seconds" }
    ])
      yield* failsWith("InvalidArgument", Lock.withLock(client, "job", Effect.void, options as any))
    yield* failsWith(
      "InvalidArgument",
      Lock.withLock(client, "job", Effect.void, { wait: "1 second" } as any),
      /`wait`/
    )
    yield* failsWith("InvalidArgument", Lock.withLock(undefined as any, "job", Effect.void))
    yield* failsWith("InvalidArgument", Lock.withLock(client, "job", (() => 1) as any))
    yield* failsWith("InvalidKey", Lock.withLock(client, "a job", Effect.void))
    yield* gives(store.commands, [])
  })

  for (const protocol of ["meta", "text", "binary"]) {
    live(`is held on ${protocol} although the reply to its add was lost`, function* () {
      const { client, direct, proxy } = yield* behindProxy({ protocol, timeout: "10 seconds" })
      proxy.faults.reply = (_, cut) => {
        proxy.heal()
        cut()
      }
      assert.match(Option.getOrThrow<string>(yield* Lock.withLock(client, "job", direct.get("job"), once)), /^lock1:/)
      assert.strictEqual(proxy.accepted(), 2)
      yield* misses(direct.get("job"))
    })
  }

  test("is handed from one caller of a client to the next, in order and without a pause", function* (client, store) {
    const order: Array<number> = []
    const views = [client, client.withBytes]
    const work = (n) =>
      Effect.andThen(
        Effect.sync(() => order.push(n)),
        Effect.sleep(2)
      )
    const callers = yield* start(
      all(range(60).map((n) => Lock.withLock(views[n % 2], "job", work(n), { maxWait: "2 seconds" })))
    )
    for (const _ of range(60)) yield* Effect.andThen(settle, TestClock.adjust(2))
    yield* settle
    assert.deepStrictEqual([callers.pollUnsafe()?._tag, order], ["Success", range(60)])
    // Only the second caller, who has nobody ahead of it, asks in vain.
    assert.lengthOf(
      (yield* store.commands).filter(({ mode }) => mode === "add"),
      61
    )
  })

  test("passes through thousands of waiters without overflowing the stack", function* (client) {
    const { finish } = yield* holding(client)
    const waiters = yield* Effect.forEach(range(3000), () => start(Lock.withLock(client, "job", Effect.void)))
    yield* Effect.andThen(finish, Fiber.joinAll(waiters))
    yield* misses(client.get("job"))
  })

  test("is polled once for all of a client's waiters, at uneven intervals", function* (client, store) {
    yield* store.seed("job", "another's")
    const polledAt: Array<number> = []
    yield* store.before(
      { command: "Store", times: 1000 },
      Effect.map(Clock.currentTimeMillis, (now) => polledAt.push(now))
    )
    yield* start(all(range(30).map(() => Lock.withLock(client, "job", Effect.void))))
    for (const _ of range(100)) yield* Effect.andThen(settle, TestClock.adjust(10))
    assert.isTrue(polledAt.length > 10 && polledAt.length < 30, `${polledAt.length} polls`)
    assert.isAbove(new Set(polledAt.slice(-8).map((at, n, last) => at - (last[n - 1] ?? at))).size, 2)
  })

  test("goes to another process too, while one client's callers keep handing it on", function* (client, store) {
    const busy = Effect.forever(Lock.withLock(client, "job", Effect.sleep(20)))
    yield* start(all([busy, busy, busy]))
    yield* settle
    const other = yield* start(Lock.withLock(store.direct, "job", Effect.succeed("mine"), { maxWait: "1 second" }))
    for (const _ of range(100)) yield* Effect.andThen(settle, TestClock.adjust(10))
    yield* gives(Fiber.join(other), "mine")
  })

  for (const maxWait of ["200 millis", "0 seconds"] as const) {
    test(`goes to another process too, while a flood of callers gives up after ${maxWait}`, function* (client, store) {
      yield* store.setLatency("1 millis")
      const counts = { served: 0, refused: 0 }
      const call = Effect.match(Lock.withLock(client, "job", Effect.sleep(46), { maxWait }), {
        onSuccess: () => counts.served++,
        onFailure: () => counts.refused++
      })
      const flood = (millis) => Effect.replicateEffect(Effect.andThen(start(call), TestClock.adjust(1)), millis)
      yield* flood(220)
      const other = yield* start(Lock.withLock(yield* otherProcess(store), "job", Effect.succeed("mine")))
      yield* flood(600)
      const exit = other.pollUnsafe()
      yield* Effect.andThen(store.heal, TestClock.adjust("1 second"))
      assert.deepStrictEqual(exit, Exit.succeed("mine"))
      assert.isAbove(counts.refused, 20 * counts.served)
    })
  }

  test("is not refused while it is left free for others, nor left free for a lone caller", function* (client) {
    for (const _ of range(5)) {
      const { finish } = yield* holding(client)
      yield* failsWith("Contended", Lock.withLock(client, "job", Effect.void, once))
      yield* Effect.andThen(TestClock.adjust("200 millis"), finish)
    }
    const next = yield* start(Lock.withLock(client, "job", Effect.succeed("mine"), once))
    yield* TestClock.adjust("109 millis")
    assert.isUndefined(next.pollUnsafe())
    yield* TestClock.adjust("1 millis")
    yield* gives(Fiber.join(next), "mine")
    for (const _ of range(10)) yield* Lock.withLock(client, "job", TestClock.adjust("200 millis"))
  })

  test("has no common queue for tenants behind a user's filter", function* (_, store) {
    const client = yield* BaseClient.make(perTenant(store.backend))
    yield* store.seed("a:job", "another's")
    yield* start(asTenant("a", Lock.withLock(client, "job", Effect.void)))
    yield* gives(asTenant("b", Lock.withLock(client, "job", Effect.succeed("b's"))), "b's")
  })

  test("is unsupported on replicas", function* (_, store) {
    const replicas = [Layer.succeed(Backend.Backend, store.backend)]
    const call = BaseClient.BaseClient.use((client) => Lock.withLock(client, "job", Effect.die("ran")))
    yield* failsWith(
      "Unsupported",
      Effect.provide(call, PoolingReadRepair.layerBaseClient({ replicas, readRepairProbability: 0 }))
    )
  })

  live("is unsupported without CAS, and the effect does not run", function* () {
    const client = yield* connect({ servers: (yield* memcached(["-C"])).address })
    yield* failsWith("Unsupported", Lock.withLock(client, "job", Effect.die("ran")))
  })
})
