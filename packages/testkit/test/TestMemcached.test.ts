import { BaseClient } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import { TestClock } from "effect/testing"
import { bytes, failsWith, gives, holds, misses, observed, start, test } from "../../core/test/support/fixtures.ts"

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

test("a misused control is a defect that says why, and harms no later call", function* (client, store) {
  const reason = "Timeout"
  for (const [control, message] of [
    [store.fail({ command: "set", reason }), /no command "set".*Store/],
    [store.fail({ command: ["Store"], reason }), /no command \["Store"\]/],
    [store.fail({ reason: "timeout" }), /no reason "timeout"/],
    [store.fail(reason), /must be an object/],
    [store.fail({ reason, key: 7 }), /`key`/],
    [store.fail({ reason, keys: ["other"] }), /no field `keys`/],
    [store.fail({ reason, times: NaN }), /`times`/],
    [store.fail({ reason, when: "After" }), /`when`/],
    [store.before({}, () => Effect.void), /must be an Effect/],
    [store.before("Store", Effect.void), /must be an object/],
    [store.setLatency(NaN), /latency/],
    [store.setLatency({ second: 5 }), /latency/],
    [store.setDown("false"), /true or false/],
    [TestMemcached.make({ timeout: 0 }), /`timeout`/]
  ]) {
    assert.match(String(yield* Effect.exit(control)), message)
    yield* client.set("k", "v")
  }
  for (const none of [0, "0 millis", { seconds: 0 }]) yield* store.setLatency(none)
})

test("delayed commands keep their order, and apply though their caller has left", function* (client, store) {
  yield* store.setLatency("100 millis")
  const first = yield* start(client.set("k", "1"))
  yield* store.setLatency("10 millis")
  const second = yield* start(client.append("k", "2"))
  yield* TestClock.adjust("10 millis")
  yield* gives(Fiber.join(second), true)
  assert.isUndefined(first.pollUnsafe())
  yield* Fiber.interrupt(yield* start(client.append("k", "3")))
  yield* start(client.append("k", "4"))
  yield* store.heal
  yield* holds(client.get("k"), "1234")
  yield* TestClock.adjust("90 millis")
  yield* Fiber.join(first)
  yield* holds(client.get("k"), "1234")
})

test("the controls show items as they are, and give no hold on them", function* (client, store) {
  yield* client.withBytes.set("k", bytes("\ufeffv"))
  const [{ value }] = yield* store.commands
  value.fill(0)
  assert.strictEqual(Option.getOrThrow<any>(yield* store.peek("k")).text, "\ufeffv")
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

it.effect("a rule's key may be a pattern, which reaches into a namespace", () =>
  Effect.gen(function* () {
    const store = yield* TestMemcached.make()
    const shop = (yield* BaseClient.make(store.backend)).withStrings.namespace("shop")
    yield* store.direct.withStrings.namespace("shop").set("17", "seeded")
    yield* store.fail({ reason: "Timeout", key: /:7$/g })
    for (const _ of [1, 2]) assert.strictEqual((yield* Effect.flip(shop.get("7"))).reason._tag, "Timeout")
    assert.deepStrictEqual(yield* shop.get("17"), Option.some("seeded"))
  })
)

it.effect("an option that does nothing here is warned of", () =>
  observed(function* ({ logs }) {
    yield* TestMemcached.make({ keyPrefix: "a:", hashKeys: true, timeout: 5, compression: undefined })
    assert.isEmpty(logs)
    yield* TestMemcached.make({ compression: true, keyprefix: "a:" })
    assert.match(logs.join(), /ignores.*`compression`, `keyprefix`/)
  })
)

test(
  "a rule matches the application's key, before its prefix and its hash",
  function* (client, store) {
    for (const [key, selected] of [
      ["two words", "two words"],
      ["two words", "app:two words"],
      ["two words", /^two/],
      ["two words", /^app:#hash:/],
      ["plain", "plain"],
      ["plain", "app:plain"]
    ]) {
      yield* store.fail({ key: selected, reason: "Timeout" })
      yield* failsWith("Timeout", client.get(key))
      yield* misses(client.get("other"))
      yield* store.heal
    }
    const users = client.namespace("users")
    yield* store.fail({ key: /:two words$/, reason: "Timeout" })
    yield* failsWith("Timeout", users.get("two words"))
  },
  { keyPrefix: "app:", hashKeys: true }
)
