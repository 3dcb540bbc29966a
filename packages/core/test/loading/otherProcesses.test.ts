import { BaseClient } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import {
  all,
  gives,
  holds,
  misses,
  otherProcess,
  perTenant,
  range,
  settle,
  slow,
  start,
  test
} from "../support/fixtures.ts"
import { ended, identities, yields } from "../support/loads.ts"

test("a waiter in another process loads for itself after maxWait", function* (client, store) {
  yield* start(client.getOrLoad("k", Effect.never))
  const waiter = yield* start(
    (yield* otherProcess(store)).getOrLoad("k", Effect.succeed("mine"), { maxWait: "1 second" })
  )
  yield* TestClock.adjust("999 millis")
  assert.isUndefined(waiter.pollUnsafe())
  yield* TestClock.adjust("1 millis")
  yield* gives(Fiber.join(waiter), "mine")
  yield* holds(client.get("k"), "mine")
})

test("after an orphaned lease, callers with a short timeout are served again at maxWait", function* (client, store) {
  yield* store.backend.execute({
    _tag: "Lease",
    key: "k",
    lifetime: { _tag: "For", millis: 30_000 },
    refreshSeconds: 0
  })
  const call = Effect.timeoutOption(client.getOrLoad("k", Effect.succeed("v")), "2 seconds")
  const first = yield* start(call)
  yield* TestClock.adjust("2500 millis")
  yield* misses(Fiber.join(first))
  const second = yield* start(call)
  yield* TestClock.adjust("500 millis")
  yield* holds(second.pollUnsafe(), "v")
  yield* holds(client.get("k"), "v")
})

for (const [what, call] of [
  ["fails", (client) => Effect.flip(client.getOrLoad("k", Effect.delay(Effect.fail("not found"), 50)))],
  ["finds nothing", (client) => client.getOrLoadMany(["k"], () => slow(new Map(), 50))]
]) {
  for (const where of ["plain", "behind a user's filter"]) {
    test(`a load that ${what} costs each of many processes two load times, ${where}`, function* (_, store) {
      const backend = where === "plain" ? store.backend : perTenant(store.backend)
      const clients = yield* Effect.replicateEffect(BaseClient.make(backend), 12)
      const callers = yield* start(all(range(60).map((n) => call(clients[n % 12].withStrings))))
      for (const _ of range(22)) yield* Effect.andThen(TestClock.adjust(5), settle)
      assert.isDefined(callers.pollUnsafe())
    })
  }
}

test("a caller who comes after another process's write or delete is not given the older load", function* (client, store) {
  yield* start(client.getOrLoad("set", slow("old")))
  yield* start(client.getOrLoad("deleted", slow("old")))
  yield* store.seed("set", "new")
  yield* store.direct.delete("deleted")
  yield* gives(client.getOrLoad("set", Effect.die("a hit")), "new")
  yield* gives(client.getOrLoad("deleted", Effect.succeed("new")), "new")
  yield* TestClock.adjust("100 millis")
  yield* gives(
    client.getMany(["set", "deleted"]),
    new Map([
      ["set", "new"],
      ["deleted", "new"]
    ])
  )
})

test("a batch waits for orphaned leases only once, even for more than the client remembers", function* (client, store) {
  const keys = range(25_000).map(String)
  const lifetime = { _tag: "For", millis: 30_000 }
  const commands = keys.map((key) => ({ _tag: "Lease", key, lifetime, refreshSeconds: 0 }))
  yield* store.backend.execute({ _tag: "Batch", commands })
  const caller = yield* start(client.getOrLoadMany(keys, identities))
  yield* Effect.all([yields(2000), TestClock.adjust("3 seconds"), yields(2000)])
  assert.strictEqual((yield* ended(caller)).size, keys.length)
})

test("callers who wait for another process share one poll", function* (client, store) {
  yield* start((yield* otherProcess(store)).getOrLoad("k", slow("theirs", 1000)))
  const callers = yield* start(all(range(50).map(() => client.getOrLoad("k", Effect.die("not needed")))))
  yield* settle
  yield* store.clearCommands
  yield* TestClock.adjust("900 millis")
  assert.isBelow((yield* store.commands).length, 20)
  yield* TestClock.adjust("200 millis")
  yield* gives(
    Fiber.join(callers),
    range(50).map(() => "theirs")
  )
})
