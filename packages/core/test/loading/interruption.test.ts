import { assert } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope } from "effect"
import { TestClock } from "effect/testing"
import { gives, holds, otherProcess, range, slow, start, test } from "../support/fixtures.ts"
import { identities, yieldingEvery, yields } from "../support/loads.ts"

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

test("a load goes on when the caller who began it leaves", function* (client) {
  const leader = yield* start(client.getOrLoad("k", slow("first")))
  const waiter = yield* start(client.getOrLoad("k", Effect.die("not needed")))
  yield* Fiber.interrupt(leader)
  yield* TestClock.adjust("100 millis")
  yield* gives(Fiber.join(waiter), "first")
  yield* holds(client.get("k"), "first")
})

test("a load stops when the last caller leaves, and frees its lease", function* (client, store) {
  let isStopped = false
  const load = Effect.onInterrupt(Effect.never, () => Effect.sync(() => (isStopped = true)))
  const [first, second] = yield* Effect.forEach(range(2), () => start(client.getOrLoad("k", load)))
  yield* Fiber.interrupt(first)
  assert.isFalse(isStopped)
  yield* Fiber.interrupt(second)
  assert.isTrue(isStopped)
  yield* gives(store.evict("k"), false)
})

test("a load that fails after its caller has left does not fail the others", function* (client) {
  const leader = yield* start(client.getOrLoad("k", Effect.andThen(Effect.sleep(10), Effect.fail("closed"))))
  const waiter = yield* start(client.getOrLoad("k", Effect.succeed("mine")))
  yield* Fiber.interrupt(leader)
  yield* TestClock.adjust("10 millis")
  yield* gives(Fiber.join(waiter), "mine")
})

test("closing waits for a load under way and its write", function* (client, store) {
  const scope = yield* Scope.make()
  const closing = yield* Scope.provide(otherProcess(store), scope)
  yield* start(closing.getOrLoad("k", slow("v")))
  const closed = yield* start(Scope.close(scope, Exit.void))
  assert.isUndefined(closed.pollUnsafe())
  yield* TestClock.adjust("100 millis")
  yield* Fiber.join(closed)
  yield* holds(client.get("k"), "v")
})
