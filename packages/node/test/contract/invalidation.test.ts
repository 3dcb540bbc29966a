import { BaseClient, TaggedCache } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Option, Schema } from "effect"
import {
  all,
  asTenant,
  counting,
  eventually,
  gives,
  holds,
  misses,
  pausedLoad,
  perTenant,
  range
} from "../support/fixtures.ts"
import { onEveryTarget } from "../support/targets.ts"

const inner = (client) => client.namespace("a").namespace("b")

onEveryTarget((test, can) => {
  test("invalidate and invalidateAll reach another process, in nested namespaces too", function* (client, { open }) {
    const other = yield* open
    for (const view of [other, inner(other)]) yield* view.setMany(["a", "b", "c"].map((key) => [key, "old"]))
    yield* Effect.all([client.invalidate(["a", "none"]), inner(client).invalidate(new Set(["a", "b"]))])
    yield* gives(
      Effect.map(other.getMany(["a", "b"]), (found: any) => [...found.keys()]),
      ["b"]
    )
    yield* gives(inner(other).getMany(["a", "b", "c"]), new Map([["c", "old"]]))
    yield* Effect.andThen(client.namespace("a").invalidateAll, misses(inner(other).get("c")))
  })

  test("staleFor marks the item where that can be done, and deletes it elsewhere", function* (client) {
    yield* Effect.andThen(client.set("k", "old"), client.invalidate(["k", "none"], { staleFor: "1 minute" }))
    yield* gives(client.getOrLoad("k", Effect.succeed("new")), can.leases ? "old" : "new")
    yield* eventually(holds(client.get("k"), "new"))
  })

  test("a list with a thousand tags goes with any of them, in every process", function* (client, { open }) {
    const [own, other] = [client, yield* open].map((each) =>
      TaggedCache.make(inner(each).withSchema(Schema.Array(Schema.Int)), (ids: any) => ids.map((id) => `product ${id}`))
    )
    yield* Effect.all([own.getOrLoad("list", Effect.succeed(range(1000))), holds(other.get("list"), range(1000))])
    yield* Effect.all([client.invalidateTags("product 999"), misses(other.get("list"))])
    yield* Effect.all([other.getOrLoad("list", Effect.succeed([999])), holds(own.get("list"), [999])])
  })

  test("callers behind a filter that only passes commands on share one load", function* (_, { backend }) {
    const { execute } = yield* backend
    const client = (yield* BaseClient.make({ execute: (command) => execute(command) })).withStrings
    const loader = counting(() => "v")
    yield* all(range(100).map(() => gives(client.getOrLoad("k", loader.load), "v")))
    assert.strictEqual(loader.runs, 1)
  })

  test("tenants behind a filter share a load only among themselves", function* (_, { backend }) {
    const client = (yield* BaseClient.make(perTenant(yield* backend))).withStrings
    const hanging = yield* pausedLoad({ getOrLoad: (...args) => asTenant("a", client.getOrLoad(...args)) }, "k")
    yield* Effect.andThen(gives(asTenant("b", client.getOrLoad("k", Effect.succeed("b"))), "b"), hanging)
  })

  if (!can.leases) return
  const isStale = (backend, key) => Effect.map(backend.execute({ _tag: "Gets", key }), (item: any) => item.isStale)

  test("a value stays stale while two processes update it", function* (client, { backend, open }) {
    const processes = [client, yield* open]
    for (const key of ["a", "b", "c"]) {
      yield* Effect.andThen(client.set(key, "0"), client.markStale(key))
      const increment = (each) => each.update(key, (count) => String(Number(Option.getOrThrow(count)) + 1))
      yield* all(processes.map((each) => Effect.replicateEffect(increment(each), 30)))
      yield* Effect.all([holds(client.get(key), "60"), gives(isStale(yield* backend, key), true)])
    }
  })

  test("a key that another process keeps incrementing can be marked", function* (client, { backend }) {
    const { execute } = yield* backend
    const losing = yield* BaseClient.make({ execute: (command) => Effect.andThen(client.incr("k"), execute(command)) })
    yield* Effect.all([
      client.set("k", "1000"),
      gives(losing.markStale("k"), true),
      gives(isStale({ execute }, "k"), true)
    ])
  })
})
