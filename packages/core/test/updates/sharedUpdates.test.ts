import { Backend, BaseClient, Change, Conditional, Row, Twemcache } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Clock, Context, Deferred, Duration, Effect, Exit, Fiber, Layer, Option, Schedule, Schema, Scope } from "effect"
import { TestClock } from "effect/testing"
import { AsyncLocalStorage } from "node:async_hooks"
import {
  all,
  asTenant,
  failsWith,
  gives,
  holds,
  misses,
  otherProcess,
  perTenant,
  range,
  settle,
  start,
  test
} from "../support/fixtures.ts"

const add = (suffix) => (current) => Option.getOrElse(current, () => "") + suffix
const count = (store, tag) => Effect.map(store.commands, (all: any) => all.filter(({ _tag }) => _tag === tag).length)

/** A backend whose first read has happened, but is not answered until the returned effect is run. */
const withSlowRead = Effect.fnUntraced(function* (store) {
  const gate = yield* Deferred.make()
  let reads = 0
  const execute = (command) =>
    Effect.tap(store.backend.execute(command), () =>
      command._tag === "Gets" && reads++ === 0 ? Deferred.await(gate) : Effect.void
    )
  const backend = yield* Backend.withFilters({ execute }, { telemetry: false }, { digest: String, keysAreFinal: true })
  return { backend, answer: Deferred.succeed(gate, undefined) }
})

test("tenants behind a user's filter do not mix their updates", function* (_, store) {
  const client = (yield* BaseClient.make(perTenant(store.backend))).withStrings
  const callers = ["a", "b", "a", "b"].map((tenant) => asTenant(tenant, client.update("k", add(tenant))))
  yield* store.setLatency("1 millis")
  const running = yield* start(all(callers))
  for (const _ of range(8)) yield* Effect.andThen(TestClock.adjust("1 millis"), settle)
  yield* gives(Fiber.join(running), ["a", "b", "aa", "bb"])
})

test("each function of a shared write runs in its caller's async context", function* (_, store) {
  const { answer, backend } = yield* withSlowRead(store)
  const client = (yield* BaseClient.make(backend)).withStrings
  const request = new AsyncLocalStorage()
  // On the test clock, or a busy machine would reach the write's time limit.
  const run = Effect.runPromiseWith(yield* Effect.context())
  const calls = ["a", "b", "c"].map((name) =>
    request.run(name, () => run(client.update("k", (current) => add(request.getStore())(current))))
  )
  yield* answer
  yield* gives(
    Effect.promise(() => Promise.all(calls)),
    ["a", "ab", "abc"]
  )
  yield* gives(count(store, "Store"), 1)
})

test("a caller is not refused from a read that began before its call", function* (_, store) {
  const { answer, backend } = yield* withSlowRead(store)
  const twemcacheOn = (each) =>
    Effect.map(
      Layer.build(Layer.provide(Layer.fresh(Twemcache.layer), Layer.succeed(Backend.Backend, each))),
      (context) => Context.get(context, Twemcache.Twemcache).withStrings
    )
  const twemcache = yield* twemcacheOn(backend)
  yield* (yield* twemcacheOn(store.backend)).upsert("k", "newest", 9)
  const early = yield* start(twemcache.upsert("k", "early", 1))
  yield* store.direct.delete("k")
  const late = yield* start(twemcache.upsert("k", "late", 2))
  yield* answer
  yield* gives(Fiber.joinAll([early, late]), [false, true])
  yield* holds(twemcache.get("k"), "late")
})

test("a change from before a call does not use up its retries", function* (_, store) {
  const { answer, backend } = yield* withSlowRead(store)
  const client = (yield* BaseClient.make(backend)).withStrings
  const once = { retry: Schedule.recurs(0) }
  const early = yield* start(client.update("k", add("early"), once))
  yield* store.seed("k", "theirs,")
  const late = yield* start(client.update("k", add("late"), once))
  yield* answer
  yield* failsWith("Contended", Fiber.join(early))
  yield* gives(Fiber.join(late), "theirs,late")
})

test("a caller that pauses holds nobody up, and is stored with the next", function* (client, store) {
  yield* store.seed("k", "old")
  yield* store.beforeCas("k", store.seed("k", "theirs"))
  const patient = yield* start(client.update("k", add("+patient"), { retry: Schedule.spaced("1 hour") }))
  yield* settle
  yield* gives(client.update("k", add("+quick")), "theirs+patient+quick")
  yield* gives(Fiber.join(patient), "theirs+patient")
})

test("a failed write fails only those who changed something", function* (client, store) {
  const numbers = Conditional.make(client.withSchema(Schema.Number))
  yield* store.seed("k", "1")
  yield* store.setLatency("10 millis")
  yield* store.fail({ command: "Store", reason: "ServerError", times: 1 })
  const writer = yield* start(
    numbers.update(
      "k",
      () => true,
      () => 2
    )
  )
  const follower = yield* start(
    numbers.update(
      "k",
      (n) => n === 1,
      () => 3
    )
  )
  for (const _ of range(4)) yield* Effect.andThen(TestClock.adjust("10 millis"), settle)
  yield* failsWith("ServerError", Fiber.join(writer))
  yield* gives(Fiber.join(follower), { _tag: "Matched", value: 3 })
})

test("a field that is set and deleted in one write leaves nothing", function* (client, store) {
  const rows = Row.make(client).withStrings
  yield* store.setLatency("10 millis")
  const callers = yield* start(all([rows.set("k", "f", "v"), rows.delete("k", "f")]))
  yield* TestClock.adjust("20 millis")
  yield* gives(Fiber.join(callers), [undefined, true])
  yield* misses(store.peek("k"))
})

test("concurrent changes of a row, or of a record's array, share their writes", function* (_, store) {
  const { answer, backend } = yield* withSlowRead(store)
  const client = yield* BaseClient.make(backend)
  const rows = Row.make(client).withStrings
  const sets = yield* Effect.forEach(range(2000), (n) => start(rows.set("row", `f${n}`, "v")))
  yield* Effect.andThen(answer, Fiber.joinAll(sets))
  assert.strictEqual((yield* rows.getAll("row")).size, 2000)
  yield* gives(count(store, "Store"), 1)

  const lists = Conditional.make(client.withSchema(Schema.Array(Schema.Number))).array()
  yield* store.seed("list", "[]")
  yield* store.setLatency("10 millis")
  const pushes = yield* start(all(range(10).map((n) => lists.push("list", n))))
  yield* TestClock.adjust("20 millis")
  yield* Fiber.join(pushes)
  yield* holds(store.direct.withStrings.get("list"), JSON.stringify(range(10)))
  yield* gives(count(store, "Store"), 2)
})

test("a key that is not a string shares nothing with its string form", function* (client) {
  yield* failsWith("InvalidKey", client.update(5, add("x")))
  yield* failsWith("InvalidKey", client.update(Symbol(), add("x")))
})

test("closing waits for an update under way, and not for one that was interrupted", function* (client, store) {
  const scope = yield* Scope.make()
  const closing = yield* Scope.provide(otherProcess(store), scope)
  yield* store.setLatency("10 millis")
  const [quitter] = yield* Effect.forEach(["other", "k"], (key) => start(closing.update(key, add("v"))))
  yield* Fiber.interrupt(quitter)
  const closed = yield* start(Scope.close(scope, Exit.void))
  assert.isUndefined(closed.pollUnsafe())
  yield* TestClock.adjust("20 millis")
  yield* settle
  assert.isDefined(closed.pollUnsafe())
  yield* store.heal
  yield* holds(client.get("k"), "v")
})

test("slow updates get past a process that keeps writing, and never hold the event loop for long", function* (client, store) {
  const clock = yield* Clock.Clock
  // Each function takes 1 ms on this clock. Another process writes whenever 4 ms pass between a read and its write.
  let millis = 0
  const stepping = Object.assign(Object.create(clock), { monotonicTimeNanosUnsafe: () => BigInt(millis) * 1_000_000n })
  const gaps: Array<number> = []
  let readAt = 0
  yield* store.seed("k", "")
  yield* store.before(
    { command: "Gets", times: 1000 },
    Effect.map(settle, () => (readAt = millis))
  )
  const rewrite = Effect.flatMap(store.peek("k"), (item: any) => store.seed("k", item.value.text))
  const otherWriter = Effect.suspend(() => (gaps.push(millis - readAt), millis - readAt >= 4 ? rewrite : Effect.void))
  yield* store.beforeCas("k", otherWriter, { times: 1000 })

  const update = client.update("k", (current) => (millis++, add("x")(current)), { retry: Schedule.recurs(8) })
  yield* Effect.provideService(all(range(200).map(() => update)), Clock.Clock, stepping)
  yield* holds(client.get("k"), "x".repeat(200))
  assert.closeTo(Math.max(...gaps), 11, 1)

  // A function that takes longer than the limit by itself shares no write.
  gaps.length = 0
  const slowUpdate = client.update("k", (current) => ((millis += 12), add("y")(current)), { retry: Schedule.recurs(0) })
  yield* Effect.provideService(all(range(3).map(() => Effect.ignore(slowUpdate))), Clock.Clock, stepping)
  assert.deepStrictEqual(gaps, [12, 12, 12])
})

test("a row's TTL follows its longest-lived field through a shared write", function* (client, store) {
  const rows = Row.make(client).withStrings
  yield* store.setLatency("10 millis")
  const callers = yield* start(
    all([
      rows.set("k", "short", "v", { ttl: "10 seconds" }),
      rows.set("k", "long", "v", { ttl: "1 hour" }),
      rows.set("k", "endless", "v"),
      rows.delete("k", "endless"),
      rows.set("k", "long", "v", { ttl: "1 minute" })
    ])
  )
  yield* TestClock.adjust("20 millis")
  yield* Fiber.join(callers)
  assert.closeTo(Duration.toSeconds(Option.getOrThrow<any>(yield* store.peek("k")).ttl), 61, 1)
})

test("only an update that may keep the item's expiry asks for the exact one", function* (client, store) {
  yield* client.update("k", add("a"), { ttl: "1 minute" })
  yield* Row.make(client).withStrings.set("row", "f", "v")
  yield* client.update("k", add("b"))
  yield* client.modify("k", () => Effect.succeed([0, Change.keep]))
  const reads = (yield* store.commands).filter(({ _tag }) => _tag === "Gets")
  assert.deepStrictEqual(
    reads.map(({ keepsExpiry }) => keepsExpiry === true),
    [false, false, true, true]
  )
})
