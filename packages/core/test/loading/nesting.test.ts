import { assert } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, Schema } from "effect"
import { TestClock } from "effect/testing"
import {
  all,
  failsWith,
  gives,
  holds,
  misses,
  observed,
  range,
  settle,
  slow,
  start,
  test
} from "../support/fixtures.ts"
import { identities, pass, stale } from "../support/loads.ts"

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

test("a loader that asks for its own key is answered at once", function* (client) {
  const outer = Effect.map(client.getOrLoad("k", Effect.succeed("inner")), (inner) => `outer of ${inner}`)
  yield* gives(client.getOrLoad("k", outer), "outer of inner")
  yield* holds(client.get("k"), "outer of inner")
  const endless = Effect.suspend(() => client.getOrLoad("endless", endless))
  yield* failsWith("InvalidArgument", endless, /keeps asking/)
})

test("loaders that ask for each other's keys both end", function* (client) {
  const crossed = (key, other) => client.getOrLoad(key, Effect.delay(client.getOrLoad(other, Effect.succeed("v")), 10))
  const callers = yield* start(all([crossed("a", "b"), crossed("b", "a")]))
  yield* TestClock.adjust("10 millis")
  yield* gives(Fiber.join(callers), ["v", "v"])
})

test("inside a loader a stale item is a miss", function* (client) {
  const user = client.getOrLoad("user", slow("new"))
  const page = client.getOrLoad(
    "page",
    Effect.map(user, (name) => `page of ${name}`)
  )
  yield* Effect.all([stale(client, "user"), stale(client, "page"), gives(page, "old"), pass(100)])
  yield* Effect.all([holds(client.get("page"), "page of new"), holds(client.get("user"), "new"), stale(client, "user")])

  const reads = Effect.all([
    misses(client.get("user")),
    gives(client.getMany(["user"]), new Map()),
    gives(client.getOrLoadMany(["user"], identities), new Map([["user", "user"]]))
  ])
  yield* client.getOrLoad("other", Effect.as(reads, "v"))
})

for (const [order, arrange] of [
  ["first to last", (list) => list],
  ["last to first", (list) => list.toReversed()]
] as const) {
  test(`a failure reaches every caller in a chain of thousands of shared loads, asked for ${order}`, function* (client) {
    const total = (n) =>
      client.getOrLoad(
        `k${n}`,
        Effect.andThen(Effect.sleep(10), () => (n === 0 ? Effect.delay(Effect.fail("first"), 10) : total(n - 1)))
      )
    const callers = yield* start(all(arrange(range(3000)).map((n) => gives(Effect.flip(total(n)), "first"))))
    yield* Effect.andThen(pass(20), Fiber.join(callers))
  })
}
