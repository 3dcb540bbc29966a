import { BaseClient, Conditional, MemcachedMetrics } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, Schema, Stream } from "effect"
import { failsWith, gives, range, start } from "../support/fixtures.ts"
import { onEveryTarget } from "../support/targets.ts"

const keysOf = (client, options?) => Effect.map(Stream.runCollect(client.scan(options)), (keys: any) => keys.toSorted())
const store = (client, keys, value: unknown = "v") => client.storeMany(keys.map((key) => ({ key, value })))

onEveryTarget((test, can) => {
  test("a scan refuses options that are unclear", function* (client) {
    for (const options of ["user:", null, { prefix: 1 }, { match: "user:*" }])
      yield* failsWith("InvalidArgument", keysOf(client, options), /prefix/)
    for (const prefix of ["a b", "a\r\nflush_all", "x".repeat(251)])
      yield* failsWith("InvalidKey", keysOf(client, { prefix }), /prefix/)
    const records = Conditional.make(client)
    yield* failsWith("InvalidArgument", Stream.runDrain(records.scan("level > 1")), /when/)
    yield* failsWith("InvalidArgument", Stream.runDrain(records.scan(Boolean, { condition: "level > 1" })))
  })

  test(
    "a client that hashes keys cannot scan",
    function* (client) {
      yield* failsWith("Unsupported", keysOf(client), /without `hashKeys`/)
    },
    { hashKeys: true }
  )

  if (!can.admin) {
    return test("a scan through a proxy is unsupported, and counted as an error", function* (client, { count }) {
      yield* failsWith("Unsupported", keysOf(client), /Scan the servers directly/)
      yield* gives(count(MemcachedMetrics.errors, { reason: "Unsupported" }), 1)
    })
  }

  test("a scan gives the keys under a prefix as they were written", function* (client) {
    yield* gives(keysOf(client), [])
    const users = ["user:", "user:%41+%", "user:1", 'user:key="\\', "user:é😀", `user:${"é".repeat(120)}`].toSorted()
    yield* store(client, [...users, "END", "use", "xuser:1"])
    yield* gives(keysOf(client, { prefix: "user:" }), users)
    yield* gives(keysOf(client, { prefix: "user:é😀" }), ["user:é😀"])
    yield* gives(keysOf(client), ["END", "use", ...users, "xuser:1"])
  })

  test("a scan leaves out what was deleted, has expired or was flushed", function* (client) {
    yield* store(client, ["kept", "deleted"])
    yield* client.delete("deleted")
    yield* client.set("expired", "v", { ttl: "0 seconds" })
    yield* gives(keysOf(client), ["kept"])
    yield* client.flushAll
    yield* gives(keysOf(client), [])
  })

  test("a scan stays within the prefix of a user's filter", function* (client, { backend }) {
    const { execute } = yield* backend
    const tenant = yield* BaseClient.make({ execute: (command) => execute({ ...command, key: `t:${command.key}` }) })
    yield* store(client, ["t:a", "t:b", "a"])
    yield* gives(keysOf(tenant), ["a", "b"])
  })

  test("a traversal gives each matching record once, and skips a key that is being loaded", function* (client) {
    const view = client.withSchema(Schema.Int)
    yield* view.storeMany(range(350).map((n) => ({ key: `n:${n}`, value: n })))
    yield* client.set("text", "no number")
    const began = yield* Deferred.make()
    const load = yield* start(
      view.getOrLoad("n:loading", Effect.andThen(Deferred.done(began, Exit.void), Effect.never))
    )
    yield* Deferred.await(began)
    assert.lengthOf(yield* keysOf(client, { prefix: "n:loading" }), can.leases ? 1 : 0)
    const records = Conditional.make(view)
    assert.sameDeepMembers(
      yield* Stream.runCollect(records.scan((n) => n % 2 === 0, { prefix: "n:" })),
      range(175).map((n) => [`n:${2 * n}`, 2 * n])
    )
    yield* failsWith("CodecError", Stream.runDrain(records.scan(() => true)))
    yield* failsWith("InvalidArgument", Stream.runDrain(records.scan((n) => n, { prefix: "n:" })))
    // Closing the client would wait ten seconds for it.
    yield* Fiber.interrupt(load)
  })
})
