import { BaseClient } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import { TestClock } from "effect/testing"
import { failsWith, gives, holds, misses, start, test } from "../../core/test/support.ts"

it.effect("the layer's client and controls share one store, under the prefix", () =>
  Effect.gen(function* () {
    const client = (yield* BaseClient.BaseClient).withStrings
    const store = yield* TestMemcached.TestMemcached
    yield* store.seed("app:a", "1")
    yield* holds(client.get("a"), "1")
    yield* client.set("b", "2", { flags: 3 })
    assert.deepStrictEqual(
      Array.from(yield* store.contents, ([key, { flags, text }]) => [key, text, flags]),
      [
        ["app:a", "1", 0],
        ["app:b", "2", 3]
      ]
    )
    assert.deepStrictEqual(
      (yield* store.commands).map(({ _tag, key }) => `${_tag} ${key}`),
      ["Get app:a", "Store app:b"]
    )
    yield* store.clearCommands
    yield* gives(store.commands, [])
    yield* gives(store.evict("app:a"), true)
    yield* misses(client.get("a"))
  }).pipe(Effect.provide(TestMemcached.layer({ keyPrefix: "app:" })))
)

test("expiry follows the test clock, and append keeps it", function* (client) {
  yield* client.set("k", "a", { ttl: "1500 millis" })
  yield* TestClock.adjust("1999 millis")
  yield* client.append("k", "b")
  yield* holds(client.get("k"), "ab")
  yield* TestClock.adjust("1 millis")
  yield* misses(client.get("k"))
})

test("latency delays calls, and past the timeout fails them", function* (client, store) {
  yield* store.setLatency("100 millis")
  const read = yield* start(client.get("k"))
  yield* TestClock.adjust("99 millis")
  assert.isUndefined(read.pollUnsafe())
  yield* TestClock.adjust("1 millis")
  yield* misses(Fiber.join(read))
  yield* store.setLatency("5 seconds")
  const write = yield* start(client.set("k", "v"))
  yield* TestClock.adjust("1 second")
  assert.isTrue((yield* failsWith("Timeout", Fiber.join(write))).mayHaveApplied)
})

test("a store that is down keeps its items", function* (client, store) {
  yield* client.set("k", "v")
  yield* store.setDown(true)
  yield* failsWith("ServerDown", client.get("k"))
  yield* gives(client.health, new Map([["memory:11211", "Down"]]))
  yield* store.heal
  yield* holds(client.get("k"), "v")
})

test("chosen commands fail before or after they apply", function* (client, store) {
  yield* store.seed("n", "0")
  yield* store.fail({ command: "Count", reason: "Overloaded", times: 1 })
  yield* store.fail({ command: "Count", reason: "Timeout", when: "after", times: 1 })
  assert.deepInclude(yield* failsWith("Overloaded", client.incr("n")), { mayHaveApplied: false, isRetryable: true })
  assert.deepInclude(yield* failsWith("Timeout", client.incr("n")), { mayHaveApplied: true, isRetryable: false })
  yield* holds(client.incr("n"), 2n)
})

test("a rule for a command that does not exist is a defect", function* (_, store) {
  assert.match(String(yield* Effect.exit(store.fail({ command: "set", reason: "Timeout" }))), /no command "set".*Store/)
})

test("another writer can come between gets and checkAndSet", function* (client, store) {
  yield* store.seed("k", "mine")
  yield* store.beforeCas("k", store.seed("k", "theirs"))
  const { token } = Option.getOrThrow(yield* client.gets("k"))
  yield* gives(client.checkAndSet("k", "lost", token), { _tag: "Exists" })
  yield* holds(client.get("k"), "theirs")
})

it.effect("calls fail with Closed once the scope has closed", () =>
  Effect.flatMap(Effect.provide(BaseClient.BaseClient, TestMemcached.layer()), (client) =>
    failsWith("Closed", client.get("k"))
  )
)
