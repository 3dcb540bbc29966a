import { ForeignCodec } from "@effect-memcached/node"
import { assert } from "@effect/vitest"
import { Deferred, Effect, Fiber, Schema } from "effect"
import { all, connect, gives, holds, live, memcached, misses, pausedLoad, raw, start } from "../support/fixtures.ts"

live("a load through another language's codec leaves nothing under its key", function* () {
  const server = yield* memcached()
  const client = yield* connect({ servers: server.address, timeout: "10 seconds" })
  for (const [name, toCodec] of Object.entries<any>(ForeignCodec)) {
    const view = client.adapt(toCodec(Schema.String))
    const finish = yield* pausedLoad(view, name)
    yield* gives(raw(server, `get ${name}\r\n`), "END\r\n")
    yield* finish
    yield* holds(view.get(name), "loaded")
  }

  const load = () => Effect.map(raw(server, "get a b\r\n"), (seen) => new Map([["a", seen]]))
  yield* gives(
    client.adapt(ForeignCodec.php(Schema.String)).getOrLoadMany(["a", "b"], load),
    new Map([["a", "END\r\n"]])
  )
})

live("without a lease, callers still share a load and writes still win", function* () {
  const server = yield* memcached()
  const view = (yield* connect({ servers: server.address, timeout: "10 seconds" })).adapt(
    ForeignCodec.php(Schema.String)
  )
  const gate = yield* Deferred.make()
  let runs = 0
  const load = Effect.suspend(() => (runs++, Deferred.await(gate)))
  const callers = yield* start(all([view.getOrLoad("shared", load), view.getOrLoad("shared", load)]))
  const [deleted, written] = [yield* pausedLoad(view, "deleted"), yield* pausedLoad(view, "written")]
  yield* view.delete("deleted")
  yield* raw(server, "set written 0 0 3\r\nphp\r\n")
  yield* all([Deferred.succeed(gate, "once"), deleted, written])

  yield* gives(Fiber.join(callers), ["once", "once"])
  assert.strictEqual(runs, 1)
  yield* misses(view.get("deleted"))
  yield* holds(view.get("written"), "php")
})
