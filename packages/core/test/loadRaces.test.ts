/** Loads whose callers arrive, yield and leave at awkward moments. */
import { Backend, BaseClient } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, Scheduler, Schema, Scope } from "effect"
import { TestClock } from "effect/testing"
import {
  all,
  gives,
  holds,
  misses,
  observed,
  otherProcess,
  pausedLoad,
  range,
  settle,
  slow,
  start,
  test
} from "./support.ts"

const yieldingEvery = (steps, effect) => Effect.provideService(effect, Scheduler.MaxOpsBeforeYield, steps)
const yields = (count) => Effect.replicateEffect(Effect.yieldNow, count, { discard: true })
const pass = (millis, times) => Effect.replicateEffect(Effect.andThen(TestClock.adjust(millis), settle), times)
const identities = (keys) => Effect.succeed(new Map(keys.map((key) => [key, key])))

/** Gives the result of a fiber that must have ended without the clock. */
const ended = (fiber) => fiber.pollUnsafe() ?? Effect.die("The call has not ended.")

const clientOn = (execute) =>
  Backend.withFilters({ execute }, { telemetry: false }, { digest: String, keysAreFinal: true }).pipe(
    Effect.flatMap(BaseClient.make),
    Effect.map((client) => client.withStrings)
  )

/** As on text and binary, where asking for a lease is a plain read. */
const withoutLeases = (store) => (command) => {
  const plain = (each) => (each._tag === "Lease" ? { _tag: "Get", key: each.key } : each)
  return store.backend.execute(
    command._tag === "Batch" ? { ...command, commands: command.commands.map(plain) } : plain(command)
  )
}

for (const [what, call, expected] of [
  ["fails", (client, count) => Effect.flip(client.getOrLoad("k", Effect.failSync(count))), 1],
  ["finds nothing", (client, count) => client.getOrLoadMany(["k"], () => (count(), identities([]))), new Map()]
]) {
  test(`a load that ${what} at once is shared with those whose lease replies come later`, function* (client, store) {
    let runs = 0
    yield* store.setLatency("10 millis")
    const callers = yield* start(all(range(20).map(() => call(client, () => ++runs))))
    yield* pass(10, 2)
    yield* gives(
      ended(callers),
      range(20).map(() => expected)
    )
    assert.strictEqual(runs, 1)
  })
}

test("a caller who comes after a failed load does not get its error", function* (client, store) {
  yield* store.fail({ command: "Delete", reason: "ServerError" })
  yield* store.before({ command: ({ _tag, key }) => _tag === "Lease" && key === "k" }, Effect.never)
  yield* start(client.getOrLoad("k", Effect.never))
  yield* Effect.flip(client.getOrLoad("k", Effect.fail("no database")))
  yield* gives(client.getOrLoad("k", Effect.succeed("v"), { maxWait: "0 seconds" }), "v")
})

test("callers of one client wait for each other without the clock, wherever they yield", function* (client) {
  for (const steps of range(60)) {
    let runs = 0
    const call = client.getOrLoad(
      `k${steps}`,
      Effect.sync(() => String(++runs))
    )
    const first = yield* start(yieldingEvery(steps + 3, call))
    const later = yield* Effect.forEach(range(20), () => Effect.tap(start(call), Effect.yieldNow))
    yield* yields(100)
    for (const caller of [first, ...later]) yield* gives(ended(caller), "1")
  }
})

test("a caller waits for another's load no longer than its own leaseTtl", function* (client, store) {
  yield* store.setDown(true)
  yield* start(client.getOrLoad("k", Effect.never, { leaseTtl: "1 hour" }))
  const waiter = yield* start(client.getOrLoad("k", Effect.succeed("mine"), { leaseTtl: "1 second" }))
  yield* pass(1000, 1)
  yield* gives(ended(waiter), "mine")
})

test("an interrupt at any step leaves no lease, and nothing for closing to wait for", function* (_, store) {
  for (const steps of [1, 2, 3, 5]) {
    for (const delay of range(160 / steps)) {
      const scope = yield* Scope.make()
      const client = yield* Scope.provide(otherProcess(store), scope)
      const caller = yield* start(yieldingEvery(steps, client.getOrLoad("k", Effect.never)))
      yield* yields(delay)
      yield* Fiber.interrupt(caller)
      yield* Scope.close(scope, Exit.void)
      yield* gives(store.evict("k"), false)
    }
  }
})

test("an interrupt at any step leaves a stale item to the next caller's refresh", function* (client) {
  for (const steps of [1, 2, 3]) {
    for (const delay of range(40)) {
      const key = `k${steps}.${delay}`
      const call = client.getOrLoad(key, Effect.succeed("new"))
      yield* Effect.andThen(client.set(key, "old"), client.markStale(key))
      const caller = yield* start(yieldingEvery(steps, call))
      yield* Effect.andThen(yields(delay), Fiber.interrupt(caller))
      yield* Effect.andThen(call, yields(400))
      yield* holds(client.get(key), "new")
    }
  }
})

test("without leases, a delete wins over a batch that is still being stored", function* (_, store) {
  for (const leaves of [false, true]) {
    const client = yield* clientOn(withoutLeases(store))
    const keys = range(1001).map((n) => `${leaves}${n}`)
    const [storing, gate] = [yield* Deferred.make(), yield* Deferred.make()]
    yield* store.before({ command: "Store" }, Effect.andThen(Deferred.succeed(storing, 0), Deferred.await(gate)))
    const caller = yield* start(client.getOrLoadMany(keys, identities))
    yield* Deferred.await(storing)
    if (leaves) yield* Fiber.interrupt(caller)
    yield* client.delete(keys[1000])
    yield* Effect.andThen(Deferred.succeed(gate, 0), settle)
    yield* holds(client.get(keys[999]), keys[999])
    yield* misses(client.get(keys[1000]))
  }
})

test("without leases, a load is outdated by a write that was under way when it began", function* (_, store) {
  const client = yield* clientOn(withoutLeases(store))
  const gate = yield* Deferred.make()
  yield* store.before({ command: "Store" }, Deferred.await(gate))
  const write = yield* start(client.set("k", "written"))
  const finish = yield* pausedLoad(client, "k")
  yield* Effect.andThen(Deferred.succeed(gate, 0), Fiber.join(write))
  yield* store.direct.delete("k")
  const later = yield* start(Effect.flip(client.getOrLoad("k", Effect.fail("its own load"))))
  yield* Effect.andThen(settle, finish)
  yield* gives(Fiber.join(later), "its own load")
  yield* misses(client.get("k"))
})

test("closing waits for a batch that has only begun to read", function* (client, store) {
  const scope = yield* Scope.make()
  const closing = yield* Scope.provide(otherProcess(store), scope)
  yield* store.setLatency("10 millis")
  yield* start(closing.getOrLoadMany(["k"], identities))
  const closed = yield* start(Scope.close(scope, Exit.void))
  yield* TestClock.adjust("25 millis")
  assert.isUndefined(closed.pollUnsafe())
  yield* TestClock.adjust("5 millis")
  yield* Effect.andThen(Fiber.join(closed), store.heal)
  yield* holds(client.get("k"), "k")
})

test("closing waits until an interrupted caller's lease is given back", function* (_, store) {
  const scope = yield* Scope.make()
  const closing = yield* Scope.provide(otherProcess(store), scope)
  yield* store.setLatency("10 millis")
  const caller = yield* start(closing.getOrLoad("k", Effect.never))
  yield* TestClock.adjust("15 millis")
  yield* Fiber.interrupt(caller)
  const wasLeft = yield* start(Effect.andThen(Scope.close(scope, Exit.void), store.evict("k")))
  yield* TestClock.adjust("15 millis")
  yield* gives(Fiber.join(wasLeft), false)
})

test("loaders may nest thousands deep, and be interrupted there", (client, store) =>
  observed(function* () {
    yield* store.setDown(true)
    const nested = (depth, innermost) =>
      client.getOrLoad(`k${depth}`, depth === 0 ? innermost : Effect.suspend(() => nested(depth - 1, innermost)))
    yield* gives(nested(4000, Effect.succeed("v")), "v")

    const reached = yield* Deferred.make()
    const caller = yield* start(nested(4000, Effect.andThen(Deferred.succeed(reached, 0), Effect.never)))
    yield* Effect.andThen(Deferred.await(reached), Fiber.interrupt(caller))
    assert.isTrue(Exit.hasInterrupts(caller.pollUnsafe()) && !Exit.hasDies(caller.pollUnsafe()))
  }))

// With 2^70 ways from the first load to the last, a search that forgets where it has been never ends.
test("loaders that share their parts in many ways all end", function* (client) {
  const numbers = client.withSchema(Schema.Number)
  const fibonacci = (n) =>
    numbers.getOrLoad(
      `k${n}`,
      n < 2
        ? slow(n)
        : Effect.suspend(() => Effect.map(all([fibonacci(n - 1), fibonacci(n - 2)]), ([a, b]: any) => a + b))
    )
  const caller = yield* start(fibonacci(70))
  yield* Effect.andThen(settle, TestClock.adjust("100 millis"))
  yield* gives(Fiber.join(caller), 190392490709135)
})

test("a batch waits for orphaned leases only once, even for more than the client remembers", function* (client, store) {
  const keys = range(25_000).map(String)
  const lifetime = { _tag: "For", millis: 30_000 }
  const commands = keys.map((key) => ({ _tag: "Lease", key, lifetime, refreshSeconds: 0 }))
  yield* store.backend.execute({ _tag: "Batch", commands })
  const caller = yield* start(client.getOrLoadMany(keys, identities))
  yield* Effect.all([yields(2000), TestClock.adjust("3 seconds"), yields(2000)])
  assert.strictEqual((yield* ended(caller)).size, keys.length)
})

test("a caller who gives up on an overdue load does not wait for it to stop", function* (client) {
  const options = { leaseTtl: "1 second" }
  const first = yield* start(client.getOrLoad("k", Effect.uninterruptible(slow("late", 5000)), options))
  const second = yield* start(client.getOrLoad("k", Effect.succeed("mine"), options))
  yield* Effect.andThen(Fiber.interrupt(first), pass(1000, 1))
  const result = second.pollUnsafe()
  yield* pass(4000, 1)
  assert.deepStrictEqual(result, Exit.succeed("mine"))
})

test("an overdue load stops, at whatever step its last caller is interrupted", function* (client) {
  for (const steps of range(40)) {
    let [running, stepsLeft] = [0, Infinity]
    const load = Effect.onInterrupt(
      Effect.suspend(() => (running++, Effect.never)),
      () => Effect.sync(() => running--)
    )
    const interrupting = Object.assign(new Scheduler.MixedScheduler(), {
      shouldYield: (fiber) => (
        stepsLeft < Infinity && fiber === second && stepsLeft-- === 0 && fiber.interruptUnsafe(),
        false
      )
    })
    const call = client.getOrLoad(`k${steps}`, load, { leaseTtl: "1 second" })
    const first = yield* start(call)
    const second = yield* start(Effect.provideService(call, Scheduler.Scheduler, interrupting))
    yield* Fiber.interrupt(first)
    stepsLeft = steps
    yield* Effect.andThen(pass(1000, 1), Fiber.interrupt(second))
    assert.strictEqual(running, 0)
  }
})

test("without leases, a delete wins over a load that ends while it is being stopped", function* (_, store) {
  const client = yield* clientOn(withoutLeases(store))
  for (const steps of [1, 2, 3]) {
    for (const delay of range(10)) {
      const [key, gate] = [`k${steps}.${delay}`, yield* Deferred.make()]
      const load = yieldingEvery(2048, Deferred.await(gate))
      const caller = yield* start(yieldingEvery(steps, client.getOrLoad(key, load)))
      yield* Effect.all([yields(200), start(Fiber.interrupt(caller)), yields(delay)])
      yield* Effect.all([client.delete(key), Deferred.succeed(gate, "old"), yields(200)])
      yield* misses(client.get(key))
    }
  }
})

test("without leases, a touch that expires the item wins over its load, and another does not", function* (_, store) {
  const client = yield* clientOn(withoutLeases(store))
  yield* TestClock.adjust("1 hour")
  for (const method of ["touch", "getAndTouch"]) {
    for (const [expiry, isStored] of [
      [{ ttl: "0 seconds" }, false],
      [{ expiresAt: new Date(1000) }, false],
      [{ ttl: "1 minute" }, true]
    ]) {
      const finish = yield* pausedLoad(client, "k")
      yield* Effect.andThen(client[method]("k", expiry), finish)
      yield* gives(client.delete("k"), isStored)
    }
  }
})
