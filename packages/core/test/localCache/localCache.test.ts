import { BaseClient, Conditional, PoolingReadRepair, Row } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert } from "@effect/vitest"
import { Deferred, Effect, Fiber, Option, Schema } from "effect"
import { TestClock } from "effect/testing"
import {
  asTenant,
  failsWith,
  gives,
  holds,
  misses,
  observed,
  pausedLoad,
  perTenant,
  range,
  settle,
  start,
  test
} from "../support/fixtures.ts"
import { clientOn, ended, pass, stale } from "../support/loads.ts"
import { asLayers, serviceOf } from "../support/replicas.ts"

const localOf = (view) => view.withLocalCache("1 second")
/** A key is admitted at its second read. */
const warm = (view, key = "k") => Effect.andThen(view.get(key), view.get(key))
const withoutServer = (store, effect) => Effect.all([store.clearCommands, effect, gives(store.commands, [])])
const Record = Schema.Struct({ list: Schema.Array(Schema.Number) })

test("a key is admitted at its second read, and its copy lasts for maxAge from when that was sent", function* (client, store) {
  const local = localOf(client)
  yield* Effect.all([
    store.seed("k", "first"),
    local.get("k"),
    store.seed("k", "second"),
    store.setLatency("400 millis")
  ])
  const read = yield* start(local.get("k"))
  yield* Effect.all([pass(400), holds(ended(read), "second"), store.heal, store.seed("k", "third"), pass(599)])
  yield* withoutServer(
    store,
    Effect.all([
      holds(local.get("k"), "second"),
      gives(local.getOrLoad("k", Effect.die("a hit")), "second"),
      gives(local.getMany(["k"]), new Map([["k", "second"]])),
      gives(
        local.getOrLoadMany(["k"], () => Effect.die("a hit")),
        new Map([["k", "second"]])
      )
    ])
  )
  yield* Effect.andThen(pass(1), holds(local.get("k"), "third"))
})

test("views share their copies, each within its own maxAge and through its own codec", function* (client, store) {
  yield* Effect.all([store.seed("k", "1"), warm(client.withLocalCache("1 minute")), store.seed("k", "2"), pass(2000)])
  yield* holds(client.withSchema(Schema.Number).withLocalCache("1 minute").withTtl("1 hour").get("k"), 1)
  yield* Effect.all([holds(client.get("k"), "2"), holds(localOf(client).get("k"), "2")])
  yield* failsWith("CodecError", localOf(client.withSchema(Record)).get("k"))
})

for (const [name, write, expected] of [
  ["set", (view) => view.set("k", "2"), "2"],
  ["setMany", (view) => view.setMany([["k", "2"]]), "2"],
  ["update", (view) => view.update("k", () => "2"), "2"],
  ["incr", (view) => view.incr("k"), "2"],
  ["append", (view) => view.append("k", "2"), "12"],
  ["delete", (view) => view.delete("k")],
  ["expiring touch", (view) => view.touch("k", { ttl: "0 seconds" })],
  ["flushAll", (view) => view.flushAll],
  ["invalidate", (view) => view.invalidate("k")],
  ["flush of an outer namespace", (_, client) => client.flushAll]
] as const) {
  test(`the client's own ${name} is seen at once, also by a read that was under way`, function* (_, store) {
    let gate
    const holding = (command) =>
      Effect.tap(store.backend.execute(command), () =>
        command._tag === "Get" && command.key.endsWith("k") && gate ? Deferred.await(gate) : Effect.void
      )
    const client = yield* clientOn(holding)
    for (const view of [client, client.namespace("a").namespace("b")]) {
      const local = localOf(view)
      yield* Effect.all([view.set("k", "1"), warm(local), write(view, client)])
      yield* gives(local.get("k"), Option.fromUndefinedOr(expected))

      yield* view.set("k", "1")
      const held = (gate = yield* Deferred.make())
      const read = yield* start(local.get("k"))
      gate = undefined
      yield* Effect.all([write(view, client), Deferred.succeed(held, 0), holds(Fiber.join(read), "1")])
      yield* gives(local.get("k"), Option.fromUndefinedOr(expected))
    }
  })
}

test("a namespace's invalidation removes the copies within it, and no others", function* (client, store) {
  const [a, b] = [localOf(client).namespace("a"), localOf(client).namespace("b")]
  for (const view of [a.namespace("inner"), b]) yield* Effect.andThen(view.set("k", "old"), warm(view))
  yield* Effect.all([store.setDown(true), client.namespace("a").invalidateAll, holds(b.get("k"), "old")])
  yield* failsWith("ServerDown", a.namespace("inner").get("k"))
})

test("a value that another view loads or refreshes replaces the copy", function* (client, store) {
  const local = localOf(client)
  yield* Effect.all([
    store.seed("k", "old"),
    warm(local),
    store.evict("k"),
    client.getOrLoad("k", Effect.succeed("loaded"))
  ])
  yield* holds(local.get("k"), "loaded")
  yield* Effect.all([store.direct.markStale("k"), client.getOrLoad("k", Effect.succeed("refreshed")), settle])
  yield* holds(local.get("k"), "refreshed")
})

test("tokens, updates and loaders use no copy", function* (client, store) {
  const local = localOf(client)
  yield* Effect.all([store.seed("k", "old"), warm(local), store.seed("k", "new")])
  assert.strictEqual(Option.getOrThrow<any>(yield* local.gets("k")).value, "new")
  const reads = Effect.all([
    local.get("k"),
    local.getMany(["k"]),
    local.getOrLoad("k", Effect.die("a hit")),
    local.getOrLoadMany(["k"], () => Effect.die("a hit"))
  ])
  const loader = Effect.map(reads, ([a, b, c, d]: any) => [a.value, b.get("k"), c, d.get("k")].join())
  yield* gives(local.getOrLoad("page", loader), "new,new,new,new")
  yield* gives(local.update("k", Option.getOrThrow), "new")
})

test("no caller can change another's value", function* (client) {
  for (const [view, value, change] of [
    [client.withSchema(Record), { list: [1] }, (record) => assert.throws(() => record.list.push(2), TypeError)],
    [client.withBytes, Uint8Array.of(1), (each) => each[0]++],
    [client.withSchema(Schema.Struct({ at: Schema.Date })), { at: new Date(1) }, ({ at }) => at.setTime(2)],
    [client.withSchema(Schema.ReadonlyMap(Schema.String, Schema.Number)), new Map([["a", 1]]), (map) => map.clear()]
  ] as const) {
    yield* client.delete("k")
    for (const _ of range(5)) {
      const result = yield* localOf(view).getOrLoad("k", Effect.succeed(value))
      assert.deepStrictEqual(result, value)
      change(result)
    }
    assert.isFalse(Object.isFrozen(value))
  }
})

test("while the server is down, a hot key costs one load for each maxAge", (client, store) =>
  observed(function* () {
    let loads = 0
    const read = localOf(client)
      .namespace("n")
      .getOrLoad(
        "k",
        Effect.sync(() => String(++loads))
      )
    yield* store.setDown(true)
    for (const _ of range(50)) yield* Effect.andThen(read, TestClock.adjust(100))
    assert.strictEqual(loads, 5)
    yield* Effect.all([gives(read, "6"), client.namespace("n").invalidate("k"), gives(read, "7"), gives(read, "7")])
  }))

test("a load that was invalidated, or whose TTL is over, leaves no copy", (client, store) =>
  observed(function* () {
    const local = localOf(client)
    yield* store.setDown(true)
    const finish = yield* pausedLoad(local, "k")
    yield* Effect.all([client.invalidate("k"), finish, failsWith("ServerDown", local.get("k"))])
    yield* local.getOrLoad("brief", Effect.succeed("v"), { ttl: "0 seconds" })
    yield* failsWith("ServerDown", local.get("brief"))
  }))

test("a stale item is not copied", function* (client, store) {
  yield* Effect.all([
    stale(client, "k"),
    warm(localOf(client)),
    store.seed("k", "new"),
    holds(localOf(client).get("k"), "new")
  ])
})

test("the store keeps to the smallest maxBytes, and to the keys used last", function* (client, store) {
  const viewForRequest = () => client.withLocalCache("1 minute", { maxBytes: 50_000 })
  const keys = range(500).map(String)
  yield* client.setMany(keys.map((key) => [key, "x".repeat(1000)]))
  client.withLocalCache("1 minute", { maxBytes: 1e9 })
  for (const key of keys) yield* warm(viewForRequest(), key)
  yield* store.setDown(true)
  const kept = yield* Effect.filter(keys.toReversed(), (key) => Effect.isSuccess(viewForRequest().get(key)))
  assert.isAbove(kept.length, 5)
  assert.isAtMost(kept.length, 50)
  assert.include(kept, "499")
})

test("it works on replicas", function* (_, store) {
  const replicas = asLayers([store.backend, (yield* TestMemcached.make()).backend])
  const client = (yield* serviceOf(
    PoolingReadRepair.layerBaseClient({ replicas, readRepairProbability: 1 }),
    BaseClient.BaseClient
  )).withStrings
  yield* Effect.all([
    client.set("k", "old"),
    warm(localOf(client)),
    withoutServer(store, holds(localOf(client).get("k"), "old"))
  ])
  yield* Effect.andThen(client.set("k", "new"), holds(localOf(client).get("k"), "new"))
})

test("behind a user's backend it is off, with one warning", (_, store) =>
  observed(function* ({ logs }) {
    const client = (yield* BaseClient.make(perTenant(store.backend))).withStrings
    yield* asTenant("a", Effect.andThen(client.set("k", "secret"), warm(localOf(client))))
    yield* misses(asTenant("b", localOf(client).get("k")))
    assert.lengthOf(logs, 1)
    assert.match(logs[0], /withLocalCache keeps no copies/)
  }))

test("a bad argument fails every call", function* (client) {
  for (const args of [
    [5],
    ["Infinity"],
    ["soon"],
    ["1 second", { maxBytes: 0 }],
    ["1 second", { max: 5 }],
    ["1 second", 5]
  ])
    yield* failsWith(
      "InvalidArgument",
      client
        .withLocalCache(...args)
        .namespace("n")
        .getOrLoad("k", Effect.succeed("v"))
    )
  yield* failsWith("InvalidKey", localOf(client).get(7))
})

test("an acknowledged set becomes the copy, and a failed or interrupted one removes it", function* (client, store) {
  const local = localOf(client)
  yield* Effect.all([
    client.set("k", "1"),
    warm(local),
    client.set("k", "2"),
    withoutServer(store, holds(local.get("k"), "2"))
  ])
  yield* store.fail({ command: "Store", reason: "Timeout", when: "after", times: 1 })
  yield* Effect.all([Effect.flip(client.set("k", "3")), holds(local.get("k"), "3"), store.setLatency("10 millis")])
  yield* Fiber.interrupt(yield* start(client.set("k", "4")))
  yield* Effect.all([
    store.heal,
    holds(local.get("k"), "4"),
    client.set("k", "5", { ttl: "0 seconds" }),
    misses(local.get("k"))
  ])
})

test("a set that is answered after a later write does not become the copy", function* (_, store) {
  const gate = yield* Deferred.make()
  const client = yield* clientOn((command) =>
    Effect.tap(store.backend.execute(command), () => (command.value === "first" ? Deferred.await(gate) : Effect.void))
  )
  yield* Effect.andThen(client.set("k", "0"), warm(localOf(client)))
  const first = yield* start(client.set("k", "first"))
  yield* Effect.all([
    client.set("k", "second"),
    Deferred.succeed(gate, 0),
    Fiber.join(first),
    holds(localOf(client).get("k"), "second")
  ])
})

test("conditions and rows are read from the server", function* (client, store) {
  const local = localOf(client)
  yield* Effect.all([store.seed("k", "old"), warm(local), store.seed("k", "new")])
  assert.strictEqual((yield* Conditional.make(local).get("k", () => true)).value, "new")
  const [row, direct] = [Row.make(local).withStrings, Row.make(store.direct).withStrings]
  yield* Effect.all([
    row.set("row", "f", "old"),
    row.get("row", "f"),
    row.get("row", "f"),
    direct.set("row", "f", "new")
  ])
  yield* holds(row.get("row", "f"), "new")
})
