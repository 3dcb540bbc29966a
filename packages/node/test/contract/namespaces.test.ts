import { Lock, Row } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Option, Schema, Stream } from "effect"
import { all, failsWith, gives, holds, misses, pausedLoad, range, tokenOf } from "../support/fixtures.ts"
import { onEveryTarget } from "../support/targets.ts"

onEveryTarget((test, can) => {
  test("no namespace can name another's keys", function* (client) {
    const a = client.namespace("a")
    const views = [
      client,
      a,
      a.namespace("b"),
      ...["a/b", "a:b", "a%2Fb", "b", "é 😀"].map((name) => client.namespace(name))
    ]
    const keys = ["k", "b", "/b", "b:k"]
    yield* all(views.map((view, n) => view.setMany(keys.map((key) => [key, String(n)]))))
    for (const [n, view] of views.entries())
      yield* gives(view.getMany(keys), new Map(keys.map((key) => [key, String(n)])))
  })

  test("flushAll empties one namespace and those in it, for every process", function* (client, { open }) {
    const views = (root) => [root, root.namespace("b"), root.namespace("a"), root.namespace("a").namespace("inner")]
    const [mine, theirs] = [views(client), views(yield* open)]
    const read = (each) => all(each.map((view) => Effect.map(view.get("k"), Option.getOrNull)))
    yield* all(theirs.map((view) => view.set("k", "v")))
    yield* mine[3].flushAll
    yield* gives(read(theirs), ["v", "v", "v", null])
    yield* theirs[3].set("k", "v")
    yield* mine[2].flushAll
    yield* gives(read(theirs), ["v", "v", null, null])
    yield* gives(read(mine), ["v", "v", null, null])
  })

  test("a write after another process's flush lands in the new generation, once", function* (client, { open }) {
    const [mine, theirs] = [client.namespace("n"), (yield* open).namespace("n")]
    yield* mine.set("count", "10")
    yield* theirs.flushAll
    yield* holds(mine.incr("count", 1, { initial: 1 }), 1n)
    yield* holds(theirs.incr("count"), 2n)
  })

  test("a load that began before a flush is neither stored nor shared after it", function* (client, { open }) {
    const cache = client.namespace("n")
    const finish = yield* Effect.forEach(["stored", "shared"], (key) => pausedLoad(cache, key))
    yield* (yield* open).namespace("n").flushAll
    yield* gives(cache.getOrLoad("shared", Effect.succeed("new")), "new")
    yield* all(finish)
    yield* gives(cache.getMany(["stored", "shared"]), new Map([["shared", "new"]]))
  })

  test("an evicted generation empties its namespace, and revives nothing", function* (client) {
    const cache = client.namespace("n")
    for (const round of range(3)) {
      yield* gives(cache.add("k", String(round)), true)
      yield* gives(client.delete("ns1/n"), true)
      yield* misses(cache.get("k"))
    }
  })

  test("processes that start together agree on one generation", function* (_, { open }) {
    const caches = (yield* Effect.replicateEffect(open, 4)).map((each) => each.namespace("n").withSchema(Schema.Number))
    yield* all(
      caches.flatMap((cache) => range(25).map(() => cache.update("n", (n) => Option.getOrElse(n, () => 0) + 1)))
    )
    yield* holds(caches[0].get("n"), 100)
  })

  test("a namespace is a whole client, with its view's codec", function* (client) {
    const numbers = client.withSchema(Schema.Number).namespace("n")
    yield* numbers.set("k", 1)
    assert.strictEqual((yield* numbers.checkAndSet("k", 2, yield* tokenOf(numbers, "k")))._tag, "Stored")
    yield* gives(numbers.withStrings.append("k", "5"), true)
    yield* holds(numbers.get("k"), 25)
    yield* gives(numbers.touch("k", { ttl: "1 minute" }), true)
    yield* Row.make(numbers).withStrings.set("row", "f", "v")
    yield* holds(Lock.withLock(numbers, "lock", Row.make(numbers).withStrings.get("row", "f")), "v")
    yield* gives(numbers.deleteMany(["k", "none"]), {
      results: new Map([
        ["k", true],
        ["none", false]
      ]),
      failures: new Map()
    })
  })

  test("a namespace's bad name, option or key is refused", function* (client) {
    for (const bad of [
      ...["", 5, "\ud800"].map((name) => client.namespace(name)),
      ...[{ ttl: 60 }, "1 minute", { expiresAt: new Date() }].map((options) => client.namespace("n", options))
    ]) {
      for (const call of [
        bad.get("k"),
        bad.flushAll,
        bad.getOrLoad("k", Effect.die("not run")),
        bad.namespace("inner").update("k", () => "v")
      ])
        yield* failsWith("InvalidArgument", call)
    }
    for (const key of ["", 5, "bad key"]) yield* failsWith("InvalidKey", client.namespace("n").set(key, "v"))
  })

  if (can.admin) {
    test("scan lists a namespace's own keys only", function* (client) {
      const cache = client.namespace("n")
      yield* all([client, client.namespace("n2"), cache.namespace("inner")].map((view) => view.set("a-other", "v")))
      yield* cache.set("a-flushed", "v")
      yield* cache.flushAll
      yield* cache.setMany([
        ["a1", "v"],
        ["b1", "v"]
      ])
      assert.sameMembers(yield* Stream.runCollect(cache.scan()), ["a1", "b1"])
      yield* gives(Stream.runCollect(cache.scan({ prefix: "a" })), ["a1"])
    })
  }
})
