import { Change } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Fiber, Option, Schema } from "effect"
import {
  all,
  dice,
  eventually,
  failsWith,
  gives,
  holds,
  misses,
  pausedLoad,
  range,
  slow,
  start
} from "../support/fixtures.ts"
import { onEveryTarget } from "../support/targets.ts"

const valuesOf = (keys) => new Map(keys.map((key) => [key, `value of ${key}`]))

const recording = (millis = 0) => {
  const calls: Array<Array<string>> = []
  return { calls, load: (keys) => Effect.suspend(() => (calls.push(keys), slow(valuesOf(keys), millis))) }
}

onEveryTarget((test, can) => {
  const ttlOf = (backend, key) => Effect.map(backend.execute({ _tag: "Gets", key }), (hit: any) => hit.ttl)

  test("getOrLoadMany gives the misses to one call of the loader, and none for hits", function* (client) {
    const { calls, load } = recording()
    yield* client.setMany(valuesOf(["a"]))
    yield* gives(client.getOrLoadMany(["a", "b", "c", "b"], load), valuesOf(["a", "b", "c"]))
    yield* gives(client.getOrLoadMany(valuesOf(["a", "b", "c"]).keys(), load), valuesOf(["a", "b", "c"]))
    yield* gives(client.getOrLoadMany([], load), new Map())
    assert.deepStrictEqual(calls, [["b", "c"]])
  })

  test("getOrLoadMany keeps the order of its keys, and refuses a map whose keys are not strings", function* (client) {
    yield* client.setMany(valuesOf(["b"]))
    assert.deepStrictEqual(
      [...(yield* client.getOrLoadMany(["a", "b", "c"], recording().load)).keys()],
      ["a", "b", "c"]
    )
    const byNumber = () => Effect.succeed(new Map([[1, "v"]]))
    yield* failsWith("InvalidArgument", client.getOrLoadMany(["1"], byNumber), /strings as keys/)
  })

  test("every call that would have changed the item keeps a load out of the cache", function* (client, { open }) {
    const writer = can.leases ? yield* open : client
    const deciding = (change) => (key) => writer.modify(key, () => Effect.succeed([0, change]))
    for (const [key, write] of Object.entries({
      incr: (key) => misses(writer.incr(key)),
      decr: (key) => misses(writer.decr(key)),
      append: (key) => gives(writer.append(key, "!"), false),
      prepend: (key) => gives(writer.prepend(key, "!"), false),
      remove: deciding(Change.remove),
      keep: deciding(Change.keep)
    })) {
      const finish = yield* pausedLoad(client, key)
      yield* Effect.andThen(write(key), finish)
      assert.isTrue(Option.isNone(yield* client.get(key)), key)
    }
  })

  test("getOrLoadMany fills more keys than one slice holds", function* (client) {
    const { calls, load } = recording()
    const keys = range(2500).map(String)
    yield* gives(client.getOrLoadMany(keys, load), valuesOf(keys))
    yield* gives(client.getMany(keys), valuesOf(keys))
    assert.lengthOf(calls, 1)
  })

  test("a key that the loader leaves out is absent and uncached, and one that it adds is ignored", function* (client) {
    yield* gives(
      client.getOrLoadMany(["a", "b"], () => Effect.succeed(valuesOf(["a", "extra"]))),
      valuesOf(["a"])
    )
    yield* misses(client.get("extra"))
    yield* gives(client.delete("b"), false)
  })

  test("getOrLoad loads for itself a key that a batch has left out", function* (client) {
    const batch = yield* start(client.getOrLoadMany(["k"], () => slow(new Map(), 50)))
    yield* Effect.sleep(20)
    yield* gives(client.getOrLoad("k", Effect.succeed("mine")), "mine")
    yield* Fiber.join(batch)
  })

  test("a batch's failure frees its leases, and does not fail a caller who wants less", function* (client) {
    const failing = yield* start(
      Effect.flip(client.getOrLoadMany(["good", "bad"], () => Effect.delay(Effect.fail("bad"), 50)))
    )
    yield* Effect.sleep(20)
    yield* gives(client.getOrLoad("good", Effect.succeed("v")), "v")
    yield* gives(Fiber.join(failing), "bad")
    yield* gives(client.delete("bad"), false)
  })

  test("overlapping batches in any order load each key once, or once per client without leases", function* (_, {
    open
  }) {
    const roll = dice(7)
    const clients = yield* Effect.replicateEffect(open, 3)
    const loaders = clients.map(() => recording(100))
    const batches = range(30).map(() => range(8).map(() => `k${roll.below(40)}`))
    yield* all(
      batches.map((keys, n) =>
        gives(clients[n % 3].getOrLoadMany(keys, loaders[n % 3].load, { maxWait: "20 seconds" }), valuesOf(keys))
      )
    )
    const loaded = loaders.map(({ calls }) => calls.flat())
    for (const keys of can.leases ? [loaded.flat()] : loaded) assert.strictEqual(new Set(keys).size, keys.length)
  })

  test("a write or delete during a batch's load wins", function* (client, { open }) {
    const other = yield* open
    const changes = Effect.andThen(other.set("written", "newer"), (can.leases ? other : client).delete("deleted"))
    const keys = ["kept", "written", "deleted"]
    yield* gives(
      client.getOrLoadMany(keys, () => Effect.as(changes, valuesOf(keys))),
      valuesOf(keys)
    )
    yield* gives(client.getMany(keys), valuesOf(["kept"]).set("written", "newer"))
  })

  test("ttlOf gives each loaded value its own TTL", function* (client, { backend }) {
    const users = client.withSchema(Schema.NullOr(Schema.String))
    const options = { ttlOf: (user) => ({ ann: "1 hour", bob: "0 seconds" })[user] ?? "10 seconds" }
    const found = new Map([
      ["1", "ann"],
      ["2", null],
      ["3", "bob"]
    ])
    yield* gives(
      users.getOrLoadMany(found.keys(), () => Effect.succeed(found), options),
      found
    )
    yield* gives(users.getOrLoad("2", Effect.die("a hit"), options), null)
    yield* misses(users.get("3"))
    if (!can.ttls) return
    assert.approximately(yield* ttlOf(yield* backend, "1"), 3600, 2)
    assert.approximately(yield* ttlOf(yield* backend, "2"), 10, 2)
  })

  test("a load's bad arguments are refused, and leave no lease", function* (client) {
    const { calls, load } = recording()
    const ttlOf = () => "1 minute"
    for (const options of [
      { ttlOf, ttl: "1 minute" },
      { ttlOf, expiresAt: new Date() },
      { ttlOf: "1 minute" },
      { ttlOf, maxAge: 5 }
    ])
      yield* failsWith("InvalidArgument", client.getOrLoadMany(["k"], load, options))
    for (const keys of ["k", new Map(), undefined])
      yield* failsWith("InvalidArgument", client.getOrLoadMany(keys, load))
    yield* failsWith("InvalidKey", client.getOrLoadMany(["k", "bad key"], load))
    assert.isEmpty(calls)
    for (const bad of [Effect.succeed(new Map()), () => new Map(), () => Effect.succeed({ k: "v" })])
      yield* failsWith("InvalidArgument", client.getOrLoadMany(["k"], bad), /`load`/)
    yield* failsWith("InvalidArgument", client.getOrLoad("k", Effect.succeed("v"), { ttlOf: () => 60 }), /`ttlOf`/)
    yield* failsWith(
      "InvalidArgument",
      client.getOrLoadMany(["k"], () => Effect.succeed([])),
      /an array/
    )
    yield* failsWith("InvalidArgument", client.set("k", "v", { ttlOf }))
    yield* gives(client.delete("k"), false)
  })

  test("after markStale the old value is served while one caller of any process refreshes it", function* (client, {
    open
  }) {
    yield* client.setMany([
      ["k", "old"],
      ["empty", ""]
    ])
    if (!can.leases)
      return yield* Effect.forEach(["k", "none"], (key) => failsWith("Unsupported", client.markStale(key)))
    yield* gives(all(["k", "empty", "none"].map((key) => client.markStale(key))), [true, true, false])
    yield* holds(client.get("k"), "old")
    let loads = 0
    const load = Effect.suspend(() => (loads++, slow("new", 300)))
    const clients = yield* Effect.replicateEffect(open, 3)
    yield* all(clients.map((each) => each.get("warm")))
    yield* all(clients.flatMap((each) => range(10).map(() => gives(each.getOrLoad("k", load), "old"))))
    yield* eventually(holds(client.get("k"), "new"))
    yield* gives(client.getOrLoad("k", load), "new")
    assert.strictEqual(loads, 1)
    yield* gives(client.getOrLoad("empty", Effect.succeed("filled")), "")
    yield* eventually(holds(client.get("empty"), "filled"))
  })

  if (can.leases) {
    const itemOf = (backend, key) => backend.execute({ _tag: "Gets", key })

    test("marks that are made at once all succeed, and none lengthens the item's life", function* (client, {
      backend
    }) {
      yield* client.set("k", "v")
      yield* all(range(20).map(() => gives(client.markStale("k", { ttl: "100 seconds" }), true)))
      for (const expiry of [{ ttl: "1 hour" }, { ttl: "Infinity" }, { expiresAt: new Date(Date.now() + 600_000) }])
        yield* client.markStale("k", expiry)
      assert.approximately(yield* ttlOf(yield* backend, "k"), 100, 5)
      yield* all([client.markStale("k"), client.markStale("k", { ttl: "20 seconds" })])
      assert.approximately(yield* ttlOf(yield* backend, "k"), 20, 5)
    })

    test("a value that is built on a stale one stays stale", function* (client, { backend, openTwemcache }) {
      const twemcache = yield* openTwemcache
      const read = (key) => Effect.map(client.gets(key), Option.getOrThrow)
      for (const [key, isStale, write] of [
        ["update", true, (key) => all(range(3).map(() => client.update(key, () => "11")))],
        ["modify", true, (key) => client.modify(key, () => Effect.succeed([0, Change.write("11")]))],
        [
          "checkAndSet",
          true,
          (key) => Effect.flatMap(read(key), ({ token }: any) => client.checkAndSet(key, "11", token))
        ],
        [
          "storeMany",
          true,
          (key) => Effect.flatMap(read(key), ({ token }: any) => client.storeMany([{ key, value: "11", token }]))
        ],
        ["append", true, (key) => client.append(key, "0")],
        ["versioned-prepend", true, (key) => twemcache.prepend(key, "1")],
        ["incr", true, (key) => client.incr(key)],
        ["growing-incr", false, (key) => client.incr(key, 90)],
        ["set", false, (key) => client.set(key, "11")],
        ["upsert", false, (key) => twemcache.upsert(key, "11", 1)]
      ] as const) {
        yield* Effect.all([client.set(key, "10"), client.markStale(key), Effect.suspend(() => write(key))])
        assert.notStrictEqual(Option.getOrThrow(yield* twemcache.get(key)), "10")
        assert.strictEqual((yield* itemOf(yield* backend, key)).isStale === true, isStale, key)
      }
    })

    test("markStale during a first load keeps that load out of the cache", function* (client, { open }) {
      const finish = yield* pausedLoad(client, "k")
      yield* gives((yield* open).markStale("k"), false)
      yield* finish
      yield* misses(client.get("k"))
    })
  }

  test("setMany stores every pair, and fails if one did", function* (client, { backend }) {
    yield* client.setMany(valuesOf(["a", "b"]), { flags: 3, ttl: "1 minute" })
    yield* holds(client.getWithFlag("b"), { value: "value of b", flags: 3 })
    if (can.ttls) assert.approximately(yield* ttlOf(yield* backend, "a"), 60, 2)
    yield* failsWith("InvalidKey", client.setMany(valuesOf(["bad key", "c"])))
    yield* holds(client.get("c"), "value of c")
    for (const entries of ["ab", [["d", "v"], "ab"], { d: "v" }, [{ key: "d", value: "v" }]])
      yield* failsWith("InvalidArgument", client.setMany(entries))
    for (const options of [{ ttl: 60 }, { when: "absent" }])
      yield* failsWith("InvalidArgument", client.setMany([["d", "v"]], options))
    yield* misses(client.get("d"))
  })

  test("storeMany takes options for all entries, and an entry's own come first", function* (client, { backend }) {
    yield* client.setMany(valuesOf(["taken", "replaced"]))
    const { results } = yield* client.storeMany(
      [
        { key: "new", value: "v" },
        { key: "taken", value: "v" },
        { key: "replaced", value: "v", when: "present", flags: 0, expiresAt: new Date(Date.now() + 600_000) }
      ],
      { when: "absent", flags: 5, ttl: "1 minute" }
    )
    assert.deepStrictEqual(
      Array.from(results.values(), ({ _tag }: any) => _tag),
      ["Stored", "Exists", "Stored"]
    )
    yield* holds(client.getWithFlag("new"), { value: "v", flags: 5 })
    yield* holds(client.getWithFlag("replaced"), { value: "v", flags: 0 })
    if (!can.ttls) return
    assert.approximately(yield* ttlOf(yield* backend, "new"), 60, 2)
    assert.approximately(yield* ttlOf(yield* backend, "replaced"), 600, 5)
  })

  test("the token of an item from gets is the condition of store and storeMany", function* (client) {
    yield* client.set("k", "first")
    const item = Option.getOrThrow<any>(yield* client.gets("k"))
    yield* client.set("k", "a rival's")
    yield* gives(client.store("k", "mine", item), { _tag: "Exists" })
    assert.strictEqual(
      (yield* client.storeMany([{ ...item, key: "k", value: "mine" }])).results.get("k")._tag,
      "Exists"
    )
    yield* failsWith("InvalidArgument", client.store("k", "mine", { token: "present" }))
    yield* holds(client.get("k"), "a rival's")
    yield* client.store("k", "mine", Option.getOrThrow(yield* client.gets("k")))
    yield* holds(client.get("k"), "mine")
  })
})
