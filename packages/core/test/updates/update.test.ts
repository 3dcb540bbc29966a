import { Change } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Cause, Deferred, Duration, Effect, Fiber, Option, Schedule } from "effect"
import { TestClock } from "effect/testing"
import { toPath } from "../../src/internal/backend/adapters.ts"
import { PendingWork } from "../../src/internal/support/pendingWork.ts"
import { Updates } from "../../src/internal/updates/updates.ts"
import { all, failsWith, gives, holds, misses, range, settle, start, test } from "../support/fixtures.ts"

const add = (suffix) => (current) => Option.getOrElse(current, () => "") + suffix
const tags = (store) => Effect.map(store.commands, (commands: any) => commands.map((command) => command._tag))

test("waiting functions are applied in order and stored with one write", function* (client, store) {
  yield* store.setLatency("10 millis")
  const callers = yield* start(all(["a", "b", "c"].map((letter) => client.update("k", add(letter)))))
  yield* TestClock.adjust("20 millis")
  yield* gives(Fiber.join(callers), ["a", "ab", "abc"])
  yield* gives(tags(store), ["Gets", "Store"])
})

test(
  "a caller that throws, is interrupted or makes too large a value affects no other",
  function* (client, store) {
    yield* store.setLatency("10 millis")
    const [first, thrower, quitter, large, last] = yield* Effect.forEach(
      [add("a"), () => assert.fail("boom"), add("q"), add("x".repeat(2000)), add("z")],
      (f) => start(client.update("k", f))
    )
    yield* Fiber.interrupt(quitter)
    yield* TestClock.adjust("1 second")
    yield* gives(Fiber.join(first), "a")
    assert.isTrue(Cause.hasDies((yield* Fiber.await(thrower)).cause))
    yield* failsWith("ValueTooLarge", Fiber.join(large))
    yield* gives(Fiber.join(last), "az")
  },
  { maxItemSize: 1024 }
)

test("interrupting the caller who began a combined write leaves the others' write alone", function* (client, store) {
  yield* store.setLatency("10 millis")
  const [first, second] = yield* Effect.forEach(["a", "b"], (letter) => start(client.update("k", add(letter))))
  yield* TestClock.adjust("15 millis")
  yield* Fiber.interrupt(first)
  yield* TestClock.adjust("5 millis")
  yield* gives(Fiber.join(second), "ab")
})

test("a value that is stored already expired is a miss to the next function", function* (client, store) {
  yield* store.setLatency("10 millis")
  const callers = yield* start(all([client.update("k", add("a"), { ttl: "0 seconds" }), client.update("k", add("b"))]))
  yield* TestClock.adjust("20 millis")
  yield* gives(Fiber.join(callers), ["a", "b"])
  yield* holds(store.direct.withStrings.get("k"), "b")
})

test("starts again after Exists and after NotFound", function* (client, store) {
  yield* store.seed("k", "old")
  yield* store.beforeCas("k", store.seed("k", "theirs"))
  yield* gives(client.update("k", add("+"), { retry: Schedule.once }), "theirs+")
  yield* store.beforeCas("k", store.evict("k"))
  yield* gives(client.update("k", add("+"), { retry: Schedule.once }), "+")
})

test("ends in Contended when its schedule does", function* (client, store) {
  yield* store.seed("k", "old")
  yield* store.beforeCas("k", store.seed("k", "theirs"), { times: Infinity })
  yield* failsWith("Contended", client.update("k", add("+"), { retry: Schedule.recurs(2) }), /3 attempts/)
  const byDefault = yield* start(client.update("k", add("+")))
  yield* settle
  yield* TestClock.adjust("10 seconds")
  yield* failsWith("Contended", Fiber.join(byDefault), /61 attempts/)
})

test("never repeats a write that may have applied", function* (client, store) {
  yield* store.fail({ command: "Store", reason: "Timeout", when: "after", times: 1 })
  const error = yield* failsWith("Timeout", client.update("k", add("+")))
  assert.deepInclude(error, { mayHaveApplied: true, isRetryable: false })
  yield* holds(client.get("k"), "+")
})

test("a busy key still expires on time", function* (client, store) {
  yield* client.set("k", "", { ttl: "3 seconds", flags: 7 })
  for (const _ of range(9)) yield* Effect.andThen(TestClock.adjust("300 millis"), client.update("k", add("+")))
  assert.deepInclude(Option.getOrThrow(yield* store.peek("k")), { flags: 7, ttl: Duration.millis(300) })
  yield* TestClock.adjust("300 millis")
  yield* misses(client.get("k"))
})

test("a modify that hangs holds up the others for a second at most", function* (client) {
  const gate = yield* Deferred.make()
  const slow = yield* start(
    client.modify("k", (current) => Effect.as(Deferred.await(gate), ["slow", Change.write(add("s")(current))]), {
      retry: Schedule.once
    })
  )
  const quick = yield* start(client.update("k", add("q")))
  yield* TestClock.adjust("1 second")
  yield* gives(Fiber.join(quick), "q")
  yield* Deferred.succeed(gate, undefined)
  yield* Fiber.join(slow)
  yield* holds(client.get("k"), "qs")
})

test("an update loop on a server that is down lets the event loop go on", function* (client, store) {
  yield* store.setDown(true)
  let hasTicked = false
  setTimeout(() => (hasTicked = true))
  for (let calls = 0; !hasTicked; calls++) {
    assert.isBelow(calls, 100_000)
    yield* Effect.ignore(client.update("k", add("+")))
  }
})

test("no state is left for an idle key", function* (_, store) {
  const updates = new Updates()
  const place = { name: "", path: toPath(store.backend), pendingWork: new PendingWork() }
  const keep = { result: 0, next: "keep" }
  const settings = { retry: Schedule.once, setsExpiry: false, acceptsText: false }
  const stuck = yield* start(updates.runExclusively(place, "k", settings, () => Effect.never))
  const waiting = yield* start(
    all(range(20).map((n) => updates.combine(place, n % 2 ? "k" : "other", settings, () => keep)))
  )
  assert.isAbove(updates.size, 0)
  yield* Fiber.interrupt(stuck)
  yield* Fiber.join(waiting)
  yield* settle
  assert.strictEqual(updates.size, 0)
})
