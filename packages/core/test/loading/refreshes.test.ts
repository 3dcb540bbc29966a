import { BaseClient, MemcachedError, PoolingReadRepair } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { assert, it } from "@effect/vitest"
import { Deferred, Duration, Effect, Exit, Fiber, Option, Scope } from "effect"
import { SqlClient } from "effect/sql"
import { TestClock } from "effect/testing"
import {
  all,
  asTenant,
  counting,
  gives,
  holds,
  misses,
  observed,
  otherProcess,
  perTenant,
  range,
  settle,
  slow,
  start,
  test
} from "../support/fixtures.ts"
import { pass, stale } from "../support/loads.ts"
import { asLayers, sent, serviceOf } from "../support/replicas.ts"

test("a refresh that fails is tried again by later callers, ever more slowly, until the database is back", (client) =>
  observed(function* ({ logs }) {
    let [attempts, isUp] = [0, false]
    const load = Effect.suspend(() => (attempts++, isUp ? Effect.succeed("new") : Effect.fail("no database")))
    yield* stale(client, "k")
    for (const _ of range(600)) yield* Effect.andThen(gives(client.getOrLoad("k", load), "old"), pass(100))
    assert.strictEqual(attempts, 10)
    assert.lengthOf(logs, 2)
    isUp = true
    yield* pass(30_000)
    assert.strictEqual(attempts, 10)
    yield* Effect.andThen(gives(client.getOrLoad("k", load), "old"), settle)
    yield* holds(client.get("k"), "new")
  }))

test("a retry uses the loader of the caller who asks for it", (client) =>
  observed(function* () {
    yield* stale(client, "k")
    yield* client.getOrLoad("k", Effect.fail("this request has ended"))
    yield* pass(100)
    yield* Effect.andThen(client.getOrLoad("k", Effect.succeed("new")), settle)
    yield* holds(client.get("k"), "new")
  }))

test("closing waits for a refresh that was asked for", function* (client, store) {
  const loader = counting(() => "new")
  yield* stale(client, "k")
  const invocation = Effect.scoped(Effect.flatMap(otherProcess(store), (own) => own.getOrLoad("k", loader.load)))
  const first = yield* start(invocation)
  yield* TestClock.adjust(100)
  yield* gives(Fiber.join(first), "old")
  yield* gives(invocation, "new")
  assert.strictEqual(loader.runs, 1)
})

test("a hundred refreshes run at once, and the other keys are left to later calls", function* (client) {
  const keys = range(250).map(String)
  const loader = counting(() => "new")
  const readAll = Effect.forEach(keys, (key) => client.getOrLoad(key, loader.load))
  yield* Effect.forEach(keys, (key) => stale(client, key))
  for (const runs of [100, 200, 250]) {
    yield* Effect.andThen(readAll, settle)
    assert.strictEqual(loader.runs, runs)
    yield* pass(100)
  }
  assert.deepStrictEqual(new Set(yield* readAll), new Set(["new"]))
})

test("a refresh that was overtaken does not back off", function* (client) {
  let version = 0
  const read = client.getOrLoad(
    "k",
    Effect.suspend(() => slow(`v${version}`, 400))
  )
  yield* stale(client, "k")
  for (const _ of range(100)) yield* Effect.all([Effect.sync(() => version++), client.markStale("k"), read, pass(100)])
  for (const _ of range(8)) yield* Effect.andThen(read, pass(100))
  yield* holds(client.get("k"), "v100")
})

test("an item that is marked again and again still expires", function* (client) {
  yield* client.set("k", "old")
  for (const _ of range(20)) yield* Effect.andThen(gives(client.markStale("k", { ttl: "2 seconds" }), true), pass(100))
  yield* misses(client.get("k"))
})

test(
  "a batch's refresh stores what it can, and deletes the old values of the rest",
  (client) =>
    observed(function* ({ logs }) {
      const values = new Map<string, any>([
        ["unencodable", 1],
        ["fine", "new"],
        ["large", "x".repeat(2000)]
      ])
      yield* Effect.forEach(values.keys(), (key) => stale(client, key))
      yield* Effect.andThen(
        client.getOrLoadMany(values.keys(), () => Effect.succeed(values)),
        settle
      )
      yield* gives(client.getMany(values.keys()), new Map([["fine", "new"]]))
      assert.lengthOf(logs, 1)
    }),
  { maxItemSize: 1024 }
)

test("an item that is marked again during its refresh is refreshed again", function* (client) {
  const loader = counting((run) => `v${run}`)
  yield* stale(client, "k")
  yield* client.getOrLoad("k", loader.load)
  yield* pass(50)
  yield* client.markStale("k")
  yield* pass(50)
  yield* holds(client.get("k"), "old")
  yield* pass(200)
  yield* holds(client.get("k"), "v2")
})

test("another process takes over a refresh that closing has stopped", function* (client, store) {
  const scope = yield* Scope.make()
  yield* stale(client, "k")
  yield* (yield* Scope.provide(otherProcess(store), scope)).getOrLoad("k", Effect.never)
  yield* settle
  yield* client.getOrLoad("k", Effect.succeed("new"))
  yield* pass(50)
  yield* holds(client.get("k"), "old")
  yield* Scope.close(scope, Exit.void)
  yield* pass(50)
  yield* Effect.andThen(client.getOrLoad("k", Effect.succeed("new")), settle)
  yield* holds(client.get("k"), "new")
})

test("a batch's stale keys are refreshed by one load, and those left out are deleted", function* (client) {
  const asked = []
  yield* Effect.forEach(["a", "b"], (key) => stale(client, key))
  const load = (keys) => Effect.sync(() => (asked.push(keys), new Map([["a", "new"]])))
  yield* gives(
    client.getOrLoadMany(["a", "b"], load),
    new Map([
      ["a", "old"],
      ["b", "old"]
    ])
  )
  yield* settle
  assert.deepStrictEqual(asked, [["a", "b"]])
  yield* holds(client.get("a"), "new")
  yield* misses(client.get("b"))
})

test("tenants behind a user's filter each refresh their own item", function* (_, store) {
  const client = (yield* BaseClient.make(perTenant(store.backend))).withStrings
  const each = (f) => all(["a", "b"].map((tenant) => asTenant(tenant, f(tenant))))
  yield* each(() => stale(client, "k"))
  yield* gives(
    each((tenant) => client.getOrLoad("k", slow(tenant))),
    ["old", "old"]
  )
  yield* pass(100)
  yield* gives(
    each(() => client.getOrLoad("k", Effect.die("a hit"))),
    ["a", "b"]
  )
})

test("a refresh and a lease have the keys that older releases use", function* (client, store) {
  yield* Effect.andThen(stale(client, "user:1"), store.clearCommands)
  yield* Effect.andThen(client.getOrLoad("user:1", Effect.succeed("new")), settle)
  yield* client.getOrLoad("user:2", Effect.succeed("new"))
  assert.deepStrictEqual(
    (yield* store.commands).filter(({ _tag }) => _tag === "Lease").map(({ key, lifetime }) => [key, lifetime.millis]),
    [
      ["effect-memcached:refresh:1qoap9b:2", 30_000],
      ["user:2", 30_000]
    ]
  )
})

test("markStale keeps the item's expiry unless it is given one", function* (client, store) {
  const ttl = Effect.map(store.peek("k"), (item: any) => Duration.toSeconds(item.value.ttl))
  yield* client.set("k", "v", { ttl: "60 seconds" })
  yield* client.markStale("k")
  yield* gives(ttl, 60)
  yield* client.markStale("k", { ttl: "5 seconds" })
  yield* gives(ttl, 5)
})

test("the pause after a failed refresh is short again once an outage is long over", (client) =>
  observed(function* () {
    const fail = client.getOrLoad("k", Effect.fail("no database"))
    yield* stale(client, "k")
    for (const _ of range(10)) yield* Effect.andThen(fail, pass(30_000))
    yield* Effect.all([client.set("k", "fresh"), pass(3_600_000), stale(client, "k"), fail, pass(100)])
    yield* Effect.andThen(client.getOrLoad("k", Effect.succeed("new")), settle)
    yield* holds(client.get("k"), "new")
  }))

test("a refresh whose store is lost keeps the old value, and a later caller tries again", (client, { backend }) =>
  observed(function* () {
    yield* stale(client, "k")
    let lostWith
    const lossy = yield* BaseClient.make({
      execute: (command) =>
        lostWith !== undefined && command._tag === "Store"
          ? Effect.fail(MemcachedError.make(lostWith, "No reply came.", { mayHaveApplied: true }))
          : backend.execute(command)
    })
    const read = lossy.withStrings.getOrLoad("k", Effect.succeed("new"))
    for (lostWith of ["Timeout", "ConnectionFailed", "ProtocolError", "ServerError"]) {
      yield* Effect.andThen(gives(read, "old"), pass(1000))
      yield* holds(client.get("k"), "old")
    }
    lostWith = undefined
    yield* Effect.andThen(gives(read, "old"), settle)
    yield* holds(client.get("k"), "new")
  }))

test("refreshes once in the background while callers get the current value", function* (client) {
  const gate = yield* Deferred.make()
  let loads = 0
  const load = Effect.suspend(() => Effect.as(Deferred.await(gate), `v${++loads}`))
  const options = { ttl: "60 seconds", refreshWithin: "10 seconds" }
  yield* client.set("k", "v0", options)
  yield* gives(client.getOrLoad("k", load, options), "v0")
  assert.strictEqual(loads, 0)
  yield* TestClock.adjust("55 seconds")
  yield* gives(
    all(range(5).map(() => client.getOrLoad("k", load, options))),
    range(5).map(() => "v0")
  )
  yield* Deferred.succeed(gate, undefined)
  yield* TestClock.adjust("30 seconds")
  yield* holds(client.get("k"), "v1")
})

test("a refresh has a scope of its own", function* (client) {
  let isOpen = false
  const connection = Effect.acquireRelease(
    Effect.sync(() => (isOpen = true)),
    () => Effect.sync(() => (isOpen = false))
  )
  const load = Effect.andThen(
    Effect.delay(connection, 10),
    Effect.sync(() => (isOpen ? "new" : "closed"))
  )
  yield* Effect.all([
    stale(client, "k"),
    Effect.scoped(client.getOrLoad("k", load)),
    pass(10),
    holds(client.get("k"), "new")
  ])
  assert.isFalse(isOpen)
})

test("a refresh runs outside its request's SQL transaction", (client) =>
  Effect.provide(
    Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const query = Effect.map(sql`select 'new' as name`, ([row]) => row.name)
      const load = Effect.flatMap(Effect.serviceOption(sql.transactionService), (transaction) =>
        Option.isSome(transaction) ? Effect.succeed("in a transaction") : Effect.delay(query, 10)
      )
      yield* Effect.all([stale(client, "k"), sql.withTransaction(client.getOrLoad("k", load)), pass(10)])
      yield* holds(client.get("k"), "new")
    }),
    SqliteClient.layer({ filename: ":memory:" })
  ))

it.live("a refresh outlives a freeze of the process that is longer than its lease", () =>
  Effect.gen(function* () {
    const client = yield* otherProcess(yield* TestMemcached.make())
    const answer = yield* Deferred.make()
    yield* Effect.andThen(stale(client, "k"), client.getOrLoad("k", Deferred.await(answer), { leaseTtl: "500 millis" }))
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600)
    yield* Effect.all([Effect.sleep(5), Deferred.succeed(answer, "new"), settle, holds(client.get("k"), "new")])
  })
)

for (const expiry of [{ ttl: "10 seconds" }, { ttlOf: () => "10 seconds" }]) {
  test(`a short ${Object.keys(expiry)} below refreshWithin is refreshed at half its life, with a warning`, (client) =>
    observed(function* ({ logs }) {
      let loads = 0
      const read = client.getOrLoad(
        "k",
        Effect.sync(() => String(++loads)),
        { ...expiry, refreshWithin: "1 minute" }
      )
      for (const _ of range(80)) yield* Effect.andThen(read, pass(100))
      assert.deepStrictEqual([loads, logs.length], [2, 2])
      assert.match(logs[0], /no longer than `refreshWithin`/)
    }))
}

test("refreshWithin on replicas is warned of", (_, store) =>
  observed(function* ({ logs }) {
    const layer = PoolingReadRepair.layerBaseClient({ replicas: asLayers([store.backend]), readRepairProbability: 0 })
    const client = (yield* serviceOf(layer, BaseClient.BaseClient)).withStrings
    for (const _ of range(5)) yield* client.getOrLoad("k", Effect.succeed("v"), { refreshWithin: "1 minute" })
    assert.lengthOf(logs, 1)
    assert.match(logs[0], /does not work on replicas/)
  }))

test("a refresh whose read fails is logged and backs off, whatever the error", (client, store) =>
  observed(function* ({ logs }) {
    yield* Effect.all([
      stale(client, "k"),
      store.fail({ command: "Gets", reason: "ProtocolError" }),
      store.clearCommands
    ])
    for (const _ of range(5)) yield* Effect.andThen(gives(client.getOrLoad("k", Effect.succeed("new")), "old"), settle)
    assert.deepStrictEqual([yield* sent(store, "Gets"), logs.length], [1, 1])
    assert.match(logs[0], /could not refresh/)
  }))
