import { assert } from "@effect/vitest"
import { Effect, Exit, Fiber, Scheduler } from "effect"
import { TestClock } from "effect/testing"
import { all, gives, range, settle, slow, start, test } from "../support/fixtures.ts"
import { ended, passInSteps } from "../support/loads.ts"

test("a load that hangs holds up the process's other callers no longer than its lease", function* (client) {
  const options = { leaseTtl: "2 seconds" }
  yield* start(client.getOrLoad("k", Effect.never, options))
  const waiters = yield* start(all(["second", "third"].map((value) => client.getOrLoad("k", slow(value), options))))
  yield* TestClock.adjust("2100 millis")
  yield* gives(Fiber.join(waiters), ["second", "second"])
})

test("a caller waits for another's load no longer than its own leaseTtl", function* (client, store) {
  yield* store.setDown(true)
  yield* start(client.getOrLoad("k", Effect.never, { leaseTtl: "1 hour" }))
  const waiter = yield* start(client.getOrLoad("k", Effect.succeed("mine"), { leaseTtl: "1 second" }))
  yield* passInSteps(1000, 1)
  yield* gives(ended(waiter), "mine")
})

test("a caller who gives up on an overdue load does not wait for it to stop", function* (client) {
  const options = { leaseTtl: "1 second" }
  const first = yield* start(client.getOrLoad("k", Effect.uninterruptible(slow("late", 5000)), options))
  const second = yield* start(client.getOrLoad("k", Effect.succeed("mine"), options))
  yield* Effect.andThen(Fiber.interrupt(first), passInSteps(1000, 1))
  const result = second.pollUnsafe()
  yield* passInSteps(4000, 1)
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
    yield* Effect.andThen(passInSteps(1000, 1), Fiber.interrupt(second))
    assert.strictEqual(running, 0)
  }
})

test("loads that outlast their lease cost a waiter two leases at most", function* (client) {
  const options = { leaseTtl: "1 second" }
  const callers = yield* start(all(range(20).map(() => client.getOrLoad("k", slow("v", 1500), options))))
  for (const _ of range(35)) yield* Effect.andThen(TestClock.adjust("100 millis"), settle)
  assert.isDefined(callers.pollUnsafe())
})

test("a load that outlasts its lease is started again once for all, and the first result answers everybody", function* (client) {
  let runs = 0
  const load = Effect.suspend(() => slow(`run ${++runs}`, 3500))
  const callers = yield* start(all(range(200).map(() => client.getOrLoad("k", load, { leaseTtl: "1 second" }))))
  yield* passInSteps(100, 35)
  assert.deepStrictEqual([runs, new Set(yield* ended(callers))], [3, new Set(["run 1"])])
})
