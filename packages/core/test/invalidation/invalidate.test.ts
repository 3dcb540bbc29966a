import { Backend, BaseClient, MemcachedMetrics, PoolingReadRepair, TaggedCache } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert } from "@effect/vitest"
import { Deferred, Duration, Effect, Exit, Fiber, Option, Scope } from "effect"
import { TestClock } from "effect/testing"
import {
  all,
  asTenant,
  counting,
  failsWith,
  gives,
  holds,
  misses,
  observed,
  otherProcess,
  pausedLoad,
  perTenant,
  range,
  settle,
  start,
  test
} from "../support/fixtures.ts"
import { ended, pass, passInSteps, stale } from "../support/loads.ts"
import { asLayers, sent, serviceOf, twemcacheOn } from "../support/replicas.ts"

const DELIVERY_MILLIS = 1000
const inner = (client) => client.namespace("a").namespace("b")

for (const [place, viewOf] of [
  ["a key", (client) => client],
  ["a key in a nested namespace that the client has never read", inner]
] as const) {
  test(`${place} goes once its server is back, with no further call`, function* (client, store) {
    const other = viewOf(yield* otherProcess(store))
    yield* other.setMany([
      ["k", "old"],
      ["unrelated", "v"]
    ])
    yield* Effect.all([store.setDown(true), viewOf(client).invalidate("k"), pass(60_000), store.setDown(false)])
    yield* holds(other.get("k"), "old")
    yield* misses(viewOf(client).get("k"))
    yield* pass(DELIVERY_MILLIS)
    yield* gives(other.getMany(["k", "unrelated"]), new Map([["unrelated", "v"]]))
  })

  test(`no method uses ${place} while its invalidation is pending`, function* (client, store) {
    const view = viewOf(client)
    yield* view.set("k", "1")
    yield* Effect.andThen(store.fail({ command: "Delete", reason: "Timeout" }), view.invalidate("k"))
    yield* gives(view.getMany(["k"]), new Map())
    yield* gives(view.getOrLoad("k", Effect.succeed("new")), "new")
    const calls = [
      view.gets("k"),
      view.incr("k"),
      view.append("k", "1"),
      view.getAndTouch("k", {}),
      view.update("k", () => "2")
    ]
    for (const call of calls) assert.isFalse((yield* failsWith("Timeout", call)).mayHaveApplied)
    yield* store.heal
    yield* gives(
      view.update(
        "k",
        Option.getOrElse(() => "none")
      ),
      "none"
    )
    yield* pass(DELIVERY_MILLIS)
    yield* holds(view.get("k"), "none")
  })

  test(`the client's own later set of ${place} settles the invalidation`, function* (client, store) {
    const view = viewOf(client)
    yield* view.set("k", "old")
    yield* Effect.all([
      store.fail({ command: "Delete", reason: "Timeout" }),
      view.invalidate("k"),
      view.set("k", "new")
    ])
    yield* Effect.andThen(store.heal, pass(DELIVERY_MILLIS))
    yield* holds(view.get("k"), "new")
  })

  test(`a bad argument for ${place} is refused even in an outage`, function* (client, store) {
    const view = viewOf(client)
    yield* Effect.andThen(view.set("good", "old"), store.setDown(true))
    for (const key of ["bad key", "", 7, "x".repeat(251)])
      yield* failsWith("InvalidKey", view.invalidate([key, "good"]))
    for (const options of [{ staleFor: 5 }, { ttl: "1 second" }, "1 second"])
      yield* failsWith("InvalidArgument", view.invalidate("k", options))
    yield* failsWith("InvalidArgument", view.invalidate(undefined))
    yield* Effect.andThen(store.setDown(false), misses(view.get("good")))
  })
}

test("a set that was sent before the invalidation does not settle it", function* (client, store) {
  const gate = yield* Deferred.make()
  yield* Effect.all([store.fail({ command: "Delete", reason: "Timeout" }), client.invalidate("k")])
  yield* store.before({ command: "Store" }, Deferred.await(gate))
  const write = yield* start(client.set("k", "old"))
  yield* Effect.all([client.invalidate("k"), Deferred.succeed(gate, 0), Fiber.join(write), misses(client.get("k"))])
  yield* Effect.all([store.heal, pass(DELIVERY_MILLIS), misses(store.peek("k"))])
})

test("a load that began before the invalidation is neither stored nor shared", function* (client, store) {
  const finish = yield* pausedLoad(client, "k")
  yield* Effect.andThen(store.fail({ command: "Delete", reason: "Timeout" }), client.invalidate("k"))
  yield* gives(client.getOrLoad("k", Effect.succeed("new")), "new")
  yield* Effect.andThen(finish, misses(store.peek("k")))
})

test("many callers of a key share one delivery and one load", function* (client, store) {
  const loader = counting(() => "new")
  yield* Effect.all([
    client.set("k", "old"),
    store.setDown(true),
    client.invalidate("k"),
    store.heal,
    store.clearCommands
  ])
  yield* store.setLatency("1 millis")
  const callers = yield* start(all(range(20).map(() => gives(client.getOrLoad("k", loader.load), "new"))))
  yield* Effect.andThen(passInSteps(1, 110), ended(callers))
  assert.deepStrictEqual([loader.runs, yield* sent(store, "Delete")], [1, 1])
})

test("an interrupted invalidation goes on", function* (client, store) {
  yield* Effect.andThen(inner(client).set("k", "old"), store.setLatency("10 millis"))
  yield* Fiber.interrupt(yield* start(inner(client).invalidate("k")))
  yield* Effect.all([passInSteps(10, 3), store.heal, misses(inner(client).get("k"))])
})

test("invalidateAll empties a namespace after an outage, and keeps what the client writes next", function* (client, store) {
  const other = yield* otherProcess(store)
  yield* Effect.all([inner(other).set("k", "old"), other.namespace("a").set("k", "outer")])
  yield* Effect.all([store.setDown(true), inner(client).invalidateAll, store.setDown(false)])
  yield* Effect.all([misses(inner(client).get("k")), holds(client.namespace("a").get("k"), "outer")])
  yield* pass(DELIVERY_MILLIS)
  yield* misses(inner(other).get("k"))

  yield* Effect.all([store.setDown(true), client.namespace("a").invalidateAll, store.setDown(false)])
  yield* Effect.andThen(inner(client).set("k", "new"), pass(DELIVERY_MILLIS))
  yield* Effect.all([holds(inner(other).get("k"), "new"), misses(other.namespace("a").get("k"))])
  yield* failsWith("InvalidArgument", client.invalidateAll, /namespace/)
  yield* failsWith("InvalidArgument", client.namespace("").invalidateAll, /name/)
})

test("staleFor counts from the call, and never lengthens an item's life", function* (client, store) {
  const secondsLeft = (key) =>
    Effect.map(
      store.peek(key),
      Option.map(({ ttl }: any) => Duration.toSeconds(ttl))
    )
  yield* Effect.all([
    client.setMany(["late", "too-late", "deleted"].map((key) => [key, "old"])),
    client.set("short", "old", { ttl: "5 seconds" })
  ])
  yield* client.invalidate("short", { staleFor: "1 minute" })
  yield* holds(secondsLeft("short"), 5)
  yield* Effect.all([store.setDown(true), client.invalidate("deleted")])
  yield* client.invalidate(["late", "deleted"], { staleFor: "1 minute" })
  yield* client.invalidate("too-late", { staleFor: "10 seconds" })
  yield* Effect.all([pass(30_000), store.setDown(false), pass(DELIVERY_MILLIS)])
  assert.hasAllKeys(yield* store.contents, ["late"])
  assert.closeTo(Option.getOrThrow<number>(yield* secondsLeft("late")), 30, 1)
  yield* Effect.all([
    gives(client.getOrLoad("late", Effect.succeed("new")), "old"),
    settle,
    holds(client.get("late"), "new")
  ])
})

test("delete and set are not repeated", function* (client, store) {
  yield* Effect.andThen(client.set("k", "old"), store.setDown(true))
  yield* Effect.all([failsWith("ServerDown", client.delete("k")), failsWith("ServerDown", client.set("k", "new"))])
  yield* Effect.all([store.setDown(false), pass(60_000), holds(client.get("k"), "old")])
})

test("past its bound it refuses what it cannot deliver, stays nearly idle, and forgets nothing", (_, store) =>
  observed(function* ({ count }) {
    const client = yield* otherProcess(store)
    const keys = range(100_000).map((n) => `dead${n}`)
    yield* Effect.forEach([keys[0], keys[99_999], "alive"], (key) => store.seed(key, "old"))
    yield* store.fail({ key: /^dead/, reason: "ServerDown" })
    yield* client.invalidate(keys)
    yield* gives(count(MemcachedMetrics.pendingInvalidations), 100_000)
    yield* failsWith("Overloaded", client.invalidate("dead-too"))
    yield* client.invalidate([keys[0], "alive"])
    yield* Effect.all([passInSteps(500, 4), store.clearCommands, passInSteps(500, 20)])
    assert.isBelow((yield* store.commands).length, 250)
    yield* Effect.all([store.heal, pass(DELIVERY_MILLIS)])
    yield* Effect.repeat(Effect.andThen(settle, count(MemcachedMetrics.pendingInvalidations)), {
      until: (left) => left === 0,
      times: 1000
    })
    yield* gives(store.contents, new Map())
  }))

test("closing delivers what it can, and logs what is lost", (_, store) =>
  observed(function* ({ count, logs }) {
    const scope = yield* Scope.make()
    const client = yield* Scope.provide(otherProcess(store), scope)
    yield* Effect.all([store.seed("k", "old"), store.setDown(true), client.invalidate(["k", "lost1", "lost2"])])
    yield* Effect.all([store.heal, store.fail({ key: /lost/, reason: "Timeout" }), Scope.close(scope, Exit.void)])
    yield* misses(store.peek("k"))
    assert.match(logs.at(-1), /undelivered invalidations: 2\./)
    yield* gives(count(MemcachedMetrics.pendingInvalidations), 0)
    yield* failsWith("Closed", client.invalidate("lost3"))
  }))

test("tenants behind a user's filter each have their own invalidation of a key", function* (_, store) {
  const client = (yield* BaseClient.make(perTenant(store.backend))).withStrings
  for (const tenant of ["a", "b", "c"]) yield* asTenant(tenant, client.set("k", "old"))
  yield* Effect.all([store.setDown(true), asTenant("a", client.invalidate("k")), asTenant("b", client.invalidate("k"))])
  yield* Effect.all([store.setDown(false), asTenant("b", client.set("k", "new")), pass(DELIVERY_MILLIS)])
  assert.deepStrictEqual(Array.from(yield* store.contents, ([key, { text }]: any) => `${key} ${text}`).sort(), [
    "b:k new",
    "c:k old"
  ])
})

for (const [place, wrap] of [
  ["directly", (backend) => backend],
  ["through a user's filter", perTenant]
] as const) {
  test(`a second list gets the invalidations, under its own generations, and nothing else, ${place}`, function* (_, first) {
    const second = yield* TestMemcached.make()
    const client = (yield* BaseClient.make(wrap(Backend.alsoInvalidate(first.backend, second.backend)))).withStrings
    const there = (yield* BaseClient.make(wrap(second.backend))).withStrings
    const tagged = TaggedCache.make(there, () => "t")
    for (const view of [there, inner(there), there.namespace("all")]) yield* view.set("k", "old")
    yield* Effect.all([tagged.set("tagged", "old"), inner(client).set("k", "old"), second.clearCommands])
    yield* Effect.all([
      client.set("k", "v"),
      client.delete("k"),
      client.namespace("all").flushAll,
      gives(second.commands, [])
    ])

    yield* second.setDown(true)
    yield* Effect.all([
      client.invalidate("k"),
      inner(client).invalidate("k"),
      client.namespace("all").invalidateAll,
      client.invalidateTags("t")
    ])
    yield* Effect.all([client.set("k", "new"), holds(client.get("k"), "new"), misses(inner(client).get("k"))])
    yield* Effect.all([second.setDown(false), pass(DELIVERY_MILLIS), misses(tagged.get("tagged"))])
    for (const view of [there, inner(there), there.namespace("all")]) yield* misses(view.get("k"))
  })
}

test("on replicas it is pending until every replica has it", function* (_, first) {
  const second = yield* TestMemcached.make()
  const options = {
    replicas: asLayers([first.backend, second.backend]),
    readRepairProbability: 0,
    deleteAcks: "one",
    maxMissedKeys: 1
  }
  const client = (yield* serviceOf(PoolingReadRepair.layerBaseClient(options), BaseClient.BaseClient)).withStrings
  const keys = range(5).map(String)
  yield* Effect.all([client.setMany(keys.map((key) => [key, "old"])), second.setDown(true)])
  yield* Effect.all([client.invalidate(keys, { staleFor: "1 minute" }), second.setDown(false)])
  for (const _ of range(10)) yield* gives(client.getMany(keys), new Map())
  yield* Effect.andThen(pass(DELIVERY_MILLIS), gives(second.contents, new Map()))
  yield* failsWith("Unsupported", client.invalidateTags("t"))
})

test("under the Twemcache layer an old version is neither read nor compared with", function* (_, store) {
  const client = inner(yield* twemcacheOn(store.backend)).withTtl("1 minute")
  yield* Effect.all([client.upsert("k", "old", 9), store.setDown(true), client.invalidate("k"), store.setDown(false)])
  yield* Effect.all([misses(client.getv("k")), gives(client.upsert("k", "new", 1), true), pass(DELIVERY_MILLIS)])
  yield* holds(client.withLocalCache("1 second").getv("k"), { value: "new", flags: 0, version: 1n })
  yield* Effect.andThen(pass(60_000), misses(client.getv("k")))
})

test("an update whose stale mark cannot be restored leaves no fresh value", function* (client, store) {
  for (const failure of [{ command: "MarkStale" }, { command: "Store", when: "after" }]) {
    yield* Effect.andThen(stale(client, "k"), store.fail({ ...failure, reason: "Timeout" }))
    yield* failsWith(
      "Timeout",
      client.update("k", () => "built on old")
    )
    yield* Effect.all([store.heal, pass(DELIVERY_MILLIS), misses(store.peek("k"))])
  }
})

test("a late staleFor leaves the client's own later set alone", function* (client, store) {
  yield* Effect.all([
    client.set("k", "old"),
    store.setDown(true),
    client.invalidate("k", { staleFor: "10 seconds" }),
    store.heal
  ])
  yield* store.before({ command: "MarkStale" }, client.set("k", "new"))
  yield* Effect.all([pass(DELIVERY_MILLIS), pass(60_000), holds(client.get("k"), "new")])
})

test("closing waits for an invalidation that becomes pending meanwhile", function* (_, store) {
  const scope = yield* Scope.make()
  const client = yield* Scope.provide(otherProcess(store), scope)
  yield* Effect.all([
    store.seed("k", "old"),
    store.setLatency("10 millis"),
    store.fail({ reason: "Timeout", times: 1 })
  ])
  yield* Fiber.interrupt(yield* start(client.invalidate("k")))
  const closed = yield* start(Scope.close(scope, Exit.void))
  yield* Effect.all([TestClock.adjust(100), Fiber.join(closed), misses(store.peek("k"))])
})

test("behind a user's filter, a key that many requests invalidate costs one attempt at a time", function* (_, store) {
  const client = (yield* BaseClient.make(perTenant(store.backend))).withStrings
  const tenants = range(200).map(String)
  yield* Effect.forEach(tenants, (tenant) => store.seed(`${tenant}:k`, "old"))
  yield* store.fail({ reason: "ServerDown" })
  yield* Effect.forEach(tenants, (tenant) => asTenant(tenant, client.invalidate("k")))
  yield* Effect.all([store.clearCommands, passInSteps(500, 4), failsWith("ServerDown", client.gets("k"))])
  assert.isBelow(yield* sent(store, "Delete"), 20)
  yield* Effect.all([store.heal, pass(DELIVERY_MILLIS), gives(store.contents, new Map())])
})
