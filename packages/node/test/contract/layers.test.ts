import { BaseClient, Change, Check, Conditional, MemcachedPersistence, Row } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Exit, Option, Request, RequestResolver, Schema } from "effect"
import { Persistable, PersistedCache, Persistence } from "effect/persistence"
import { all, dice, eventually, failsWith, gives, holds, misses, pausedLoad, range } from "../support/fixtures.ts"
import { onEveryTarget } from "../support/targets.ts"

const increment = (current) => String(Number(Option.getOrElse(current, () => "0")) + 1)
const matched = (value) => ({ _tag: "Matched", value })
const [notMatched, notFound] = [{ _tag: "NotMatched" }, { _tag: "NotFound" }]

class User extends Persistable.Class()("User", { primaryKey: ({ name }: any) => name, success: Schema.Number }) {}

onEveryTarget((test, can) => {
  test("4 clients with 500 concurrent updates each end at 2,000", function* (client, { open }) {
    const clients = yield* Effect.replicateEffect(open, 4)
    const results = yield* all(clients.flatMap((each) => range(500).map(() => each.update("n", increment))))
    assert.strictEqual(new Set(results).size, 2000)
    yield* holds(client.get("n"), "2000")
  })

  test("update keeps flags, and the TTL where it is told", function* (client, { backend }) {
    const ttl = Effect.map((yield* backend).execute({ _tag: "Gets", key: "k" }), (hit: any) => hit.ttl)
    yield* client.set("k", "1", { flags: 3, ttl: "100 seconds" })
    yield* client.update("k", increment)
    yield* holds(client.getWithFlag("k"), { value: "2", flags: 3 })
    if (can.ttls) assert.approximately(yield* ttl, 99, 3)
    yield* client.update("k", increment, { flags: 0, ttl: "Infinity" })
    yield* holds(client.getWithFlag("k"), { value: "3", flags: 0 })
    yield* gives(ttl, can.ttls ? Infinity : undefined)
  })

  test("modify writes, keeps, deletes or fails", function* (client) {
    const modify = (change) => client.modify("k", (current) => Effect.succeed([current, change]))
    yield* misses(modify(Change.remove))
    yield* misses(modify(Change.write("v")))
    yield* holds(modify(Change.keep), "v")
    yield* gives(Effect.flip(client.modify("k", () => Effect.fail("mine"))), "mine")
    yield* holds(modify(Change.remove), "v")
    yield* misses(client.get("k"))
  })

  test("8 clients with 100 callers each load once, or once per client without leases", function* (client, { open }) {
    let loads = 0
    const load = Effect.suspend(() => Effect.as(Effect.sleep("200 millis"), `load ${++loads}`))
    const clients = yield* Effect.replicateEffect(open, 8)
    const values = yield* all(
      clients.flatMap((each) => range(100).map(() => each.getOrLoad("k", load, { ttl: "1 minute" })))
    )
    assert.isAtMost(loads, can.leases ? 1 : 8)
    assert.strictEqual(new Set(values).size, loads)
    assert.include(values, Option.getOrThrow(yield* client.get("k")))
  })

  test("a write or delete during a load wins", function* (client, { open }) {
    const other = yield* open
    const finish = yield* Effect.forEach(["written", "deleted"], (key) => pausedLoad(client, key))
    yield* other.set("written", "newer")
    yield* (can.leases ? other : client).delete("deleted")
    yield* all(finish)
    yield* gives(client.getMany(["written", "deleted"]), new Map([["written", "newer"]]))
  })

  test("a lease's placeholder is no item", function* (client, { open, openTwemcache }) {
    const [other, twemcache] = [yield* open, yield* openTwemcache]
    const keys = ["read", "add", "batch", "update", "upsert", "incr", "append", "count"]
    const finish = yield* Effect.forEach(keys, (key) => pausedLoad(client, key))
    for (const read of [other.get, other.gets, other.withBytes.getWithFlag, twemcache.getv]) yield* misses(read("read"))
    yield* misses(other.incr("count"))
    yield* gives(other.getMany(keys), new Map())
    yield* gives(all([other.touch("read", { ttl: "1 minute" }), other.append("append", "fragment")]), [false, false])
    yield* misses(other.get("append"))
    yield* gives(
      all([
        other.add("add", "1"),
        other.update("update", increment),
        twemcache.upsert("upsert", "1", 1),
        other.incr("incr", 1, { initial: 1 })
      ]),
      [true, "1", true, Option.some(1n)]
    )
    assert.strictEqual(
      (yield* other.storeMany([{ key: "batch", value: "1", when: "absent" }])).results.get("batch")._tag,
      "Stored"
    )
    yield* all(finish)
    assert.deepStrictEqual(
      [...(yield* twemcache.getMany(keys.slice(0, -2))).values()],
      ["loaded", "1", "1", "1", "1", "1"]
    )
  })

  test("an item near its end is refreshed where the TTL is told, and an empty one stays a hit", function* (client) {
    const options = { ttl: "1 minute", refreshWithin: "30 seconds" }
    yield* client.storeMany([
      { key: "k", value: "old", ttl: "20 seconds" },
      { key: "empty", value: "", ttl: "20 seconds" }
    ])
    yield* gives(client.getOrLoad("empty", Effect.never, options), "")
    yield* gives(client.getOrLoad("k", Effect.succeed("new"), options), "old")
    yield* eventually(holds(client.get("k"), can.ttls ? "new" : "old"))
    yield* holds(client.get("empty"), "")
  })

  test("upsert stores unless the stored version is newer", function* (client, { openTwemcache }) {
    const twemcache = yield* openTwemcache
    yield* gives(
      Effect.all([
        twemcache.upsert("k", "a", 5),
        twemcache.upsert("k", "b", 4),
        twemcache.upsert("k", "c", 5n, { flags: 2 })
      ]),
      [true, false, true]
    )
    yield* client.set("plain", "p")
    const expected = new Map([
      ["k", { value: "c", flags: 2, version: 5n }],
      ["plain", { value: "p", flags: 0, version: 0n }]
    ])
    yield* gives(twemcache.getvMany(["k", "plain", "none"]), expected)
    assert.deepStrictEqual([...(yield* twemcache.getvResult(["none", "bad key"])).failures.keys()], ["bad key"])
    yield* gives(twemcache.upsert("k", "max", 2n ** 64n - 1n), true)
    for (const version of [-1, 1.5, NaN, "1", 2n ** 64n])
      yield* failsWith("InvalidArgument", twemcache.upsert("k", "v", version))
  })

  test("every Twemcache method sees the bare value, and none corrupts it", function* (client, { openTwemcache }) {
    const twemcache = yield* openTwemcache
    yield* twemcache.upsert("k", "1", 7)
    yield* failsWith("NotNumeric", twemcache.incr("k"))
    yield* gives(twemcache.update("k", increment), "2")
    yield* twemcache.storeMany([{ key: "k", value: "3", when: Option.getOrThrow(yield* twemcache.gets("k")).token }])
    yield* twemcache.append("k", ">")
    yield* can.ttls ? twemcache.prepend("k", "<") : failsWith("Unsupported", twemcache.prepend("k", "<"))
    yield* holds(twemcache.getv("k"), { value: can.ttls ? "<3>" : "3>", flags: 0, version: 7n })

    const lookalike = Option.getOrThrow(yield* client.withBytes.get("k"))
    yield* twemcache.withBytes.set("copy", lookalike)
    yield* holds(twemcache.withBytes.getv("copy"), { value: lookalike, flags: 0, version: 0n })
    yield* twemcache.set("grown", "")
    if (can.ttls) yield* twemcache.withBytes.append("grown", lookalike)
    else yield* failsWith("Unsupported", twemcache.withBytes.append("grown", lookalike))
    yield* holds(twemcache.withBytes.get("grown"), can.ttls ? lookalike : new Uint8Array(0))
  })

  test("out-of-order writers end at the highest version", function* (_, { openTwemcache }) {
    const writers = yield* Effect.replicateEffect(openTwemcache, 4)
    const roll = dice(1)
    const versions = range(400).toSorted(() => roll.below(3) - 1)
    yield* Effect.forEach(versions, (version) => roll.pick(writers).upsert("k", `v${version}`, version), {
      concurrency: 16
    })
    yield* holds(writers[0].getv("k"), { value: "v399", flags: 0, version: 399n })
  })

  test("a row's fields are set, checked and deleted atomically", function* (client, { open }) {
    const rows = Row.make(client).withStrings
    yield* rows.setMany("k", [
      ["state", "open"],
      ["__proto__", ""]
    ])
    const request = { checkField: "state", check: Check.bytes("=", "open"), value: "closed", returnCheckValue: true }
    yield* gives(rows.checkAndSet("k", { ...request, setField: "note", returnCheckValue: false }), {
      set: true,
      checkValue: Option.none()
    })
    const rivals = (yield* Effect.replicateEffect(open, 4)).map((each) => Row.make(each).withStrings)
    const results = yield* all(range(20).map((n) => rivals[n % 4].checkAndSet("k", request)))
    assert.deepStrictEqual(
      results.filter(({ set }) => set),
      [{ set: true, checkValue: Option.some("open") }]
    )
    yield* failsWith("NotNumeric", rows.checkAndSet("k", { ...request, check: Check.int64(">", 0) }))
    yield* rows.withSchema(Schema.Number).set("k", "n", 5, { ttl: "1 minute" })
    yield* holds(rows.get("k", "n"), "5")
    const fields = [...(yield* rows.getAll("k")).keys()]
    assert.deepStrictEqual(fields, ["state", "__proto__", "note", "n"])
    yield* gives(
      Effect.forEach([...fields, "n"], (field) => rows.delete("k", field)),
      [true, true, true, true, false]
    )
    yield* misses(client.get("k"))
  })

  test("conditional calls keep matched, not matched and not found apart", function* (client) {
    const numbers = client.withSchema(Schema.Number)
    const conditional = Conditional.make(numbers)
    const isEven = (n) => n % 2 === 0
    const keys = ["even", "odd", "none"]
    const outcomes = (batch) => Effect.map(batch, ({ results }: any) => keys.map((key) => results.get(key)))
    yield* numbers.storeMany([
      { key: "even", value: 2 },
      { key: "odd", value: 3 }
    ])
    yield* gives(all(keys.map((key) => conditional.get(key, isEven))), [matched(2), notMatched, notFound])
    yield* gives(all(keys.map((key) => conditional.replace(key, isEven, 4))), [matched(4), notMatched, notFound])
    yield* gives(outcomes(conditional.updateMany(keys, isEven, (n) => n * 2)), [matched(8), notMatched, notFound])
    yield* gives(outcomes(conditional.replaceMany(new Map(keys.map((key) => [key, 6])), isEven)), [
      matched(6),
      notMatched,
      notFound
    ])
    yield* gives(outcomes(conditional.getMany(keys, isEven)), [matched(6), notMatched, notFound])
    yield* gives(outcomes(conditional.deleteMany(keys, isEven)), [matched(6), notMatched, notFound])
    yield* gives(numbers.getMany(keys), new Map([["odd", 3]]))
    assert.deepStrictEqual(
      [...(yield* conditional.deleteMany(["bad key", "odd"], isEven)).failures.keys()],
      ["bad key"]
    )
  })

  test("many writers push 101 onto gameIds exactly once", function* (client, { open }) {
    class Player extends Schema.Class("Player")({ gameIds: Schema.Array(Schema.Number) }) {}
    const gameIds = (each) => Conditional.make(each.withSchema(Player)).array("gameIds")
    yield* client.withSchema(Player).set("k", new Player({ gameIds: [1, 2] }))
    const writers = (yield* Effect.replicateEffect(open, 4)).map(gameIds)
    const outcomes = yield* all(
      range(100).map((n) => writers[n % 4].push("k", 101, { when: (player) => !player.gameIds.includes(101) }))
    )
    assert.deepStrictEqual(
      outcomes.filter(({ _tag }) => _tag === "Matched"),
      [matched([1, 2, 101])]
    )

    const ids = gameIds(client)
    yield* gives(ids.push("k", 0, { index: 0 }), matched([0, 1, 2, 101]))
    yield* gives(ids.set("k", -1, 4), matched([0, 1, 2, 4]))
    yield* gives(ids.range("k", 1, 3), matched([1, 2]))
    yield* gives(
      ids.pop("k", (id) => id > 1),
      matched([2, 4])
    )
    yield* gives(all([ids.pop("k", 2), ids.push("k", 9, { index: 3 }), ids.pop("none", 0)]), [
      notMatched,
      notMatched,
      notFound
    ])
    const missing = Conditional.make(client.withSchema(Player)).array("other")
    const refused = [
      ids.pop("k", 0.5),
      ids.push("k", 1, { when: async () => false }),
      missing.push("k", 1),
      missing.range("k", 0)
    ]
    for (const call of refused) yield* failsWith("InvalidArgument", call)
  })

  const persisting = (client) => (effect) =>
    effect.pipe(
      Effect.provide(MemcachedPersistence.layer, { local: true }),
      Effect.provideService(BaseClient.BaseClient, client)
    )

  test("PersistedCache and RequestResolver.persisted share results between processes", function* (client, { open }) {
    const names = ["plain", "with space\n", "x".repeat(1000)]
    let lookups = 0
    const lookup = ({ name }) => Effect.sync(() => (lookups++, name.length))
    const viaCache = Effect.flatMap(
      PersistedCache.make(lookup, { storeId: "cache", timeToLive: () => "1 minute" }),
      (cache) => Effect.forEach(names, (name) => cache.get(new User({ name })))
    )
    const resolver = RequestResolver.make((entries) =>
      Effect.forEach(
        entries,
        (entry) => Effect.flatMap(lookup(entry.request), (n) => Request.complete(entry, Exit.succeed(n))),
        { discard: true }
      )
    )
    const viaResolver = Effect.flatMap(
      RequestResolver.persisted(resolver, { storeId: "resolver", timeToLive: () => "1 minute" }),
      (persisted) => all(names.map((name) => Effect.request(new User({ name }), persisted)))
    )
    for (const each of [client, yield* open]) {
      for (const program of [viaCache, viaResolver])
        yield* gives(persisting(each)(Effect.scoped(program)), [5, 11, 1000])
    }
    assert.strictEqual(lookups, 6)
  })

  test("clear empties one store for every process", function* (client, { open }) {
    const storeOn = (each, storeId) =>
      persisting(each)(Persistence.Persistence.use((persistence) => persistence.make({ storeId })))
    const [mine, theirs, other] = [
      yield* storeOn(client, "a"),
      yield* storeOn(yield* open, "a"),
      yield* storeOn(client, "b")
    ]
    const user = new User({ name: "k" })
    for (const store of [mine, other]) yield* store.set(user, Exit.succeed(1))
    yield* gives(theirs.get(user), Exit.succeed(1))
    yield* theirs.clear
    yield* gives(all([mine.get(user), other.get(user)]), [undefined, Exit.succeed(1)])
    yield* other.remove(user)
    yield* gives(other.get(user), undefined)
  })
})
