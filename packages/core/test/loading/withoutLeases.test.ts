import { Deferred, Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { gives, holds, misses, pausedLoad, range, settle, slow, start, test } from "../support/fixtures.ts"
import { clientOn, identities, withoutLeases, yieldingEvery, yields } from "../support/loads.ts"

test("without leases, a delete wins over a batch that is still being stored", function* (_, store) {
  for (const leaves of [false, true]) {
    const client = yield* clientOn(withoutLeases(store))
    const keys = range(1001).map((n) => `${leaves}${n}`)
    const [storing, gate] = [yield* Deferred.make(), yield* Deferred.make()]
    yield* store.before({ command: "Store" }, Effect.andThen(Deferred.succeed(storing, 0), Deferred.await(gate)))
    const caller = yield* start(client.getOrLoadMany(keys, identities))
    yield* Deferred.await(storing)
    if (leaves) yield* Fiber.interrupt(caller)
    yield* client.delete(keys[1000])
    yield* Effect.andThen(Deferred.succeed(gate, 0), settle)
    yield* holds(client.get(keys[999]), keys[999])
    yield* misses(client.get(keys[1000]))
  }
})

test("without leases, a load is outdated by a write that was under way when it began", function* (_, store) {
  const client = yield* clientOn(withoutLeases(store))
  const gate = yield* Deferred.make()
  yield* store.before({ command: "Store" }, Deferred.await(gate))
  const write = yield* start(client.set("k", "written"))
  const finish = yield* pausedLoad(client, "k")
  yield* Effect.andThen(Deferred.succeed(gate, 0), Fiber.join(write))
  yield* store.direct.delete("k")
  const later = yield* start(Effect.flip(client.getOrLoad("k", Effect.fail("its own load"))))
  yield* Effect.andThen(settle, finish)
  yield* gives(Fiber.join(later), "its own load")
  yield* misses(client.get("k"))
})

test("without leases, a delete wins over a load that ends while it is being stopped", function* (_, store) {
  const client = yield* clientOn(withoutLeases(store))
  for (const steps of [1, 2, 3]) {
    for (const delay of range(10)) {
      const [key, gate] = [`k${steps}.${delay}`, yield* Deferred.make()]
      const load = yieldingEvery(2048, Deferred.await(gate))
      const caller = yield* start(yieldingEvery(steps, client.getOrLoad(key, load)))
      yield* Effect.all([yields(200), start(Fiber.interrupt(caller)), yields(delay)])
      yield* Effect.all([client.delete(key), Deferred.succeed(gate, "old"), yields(200)])
      yield* misses(client.get(key))
    }
  }
})

test("without leases, a touch that expires the item wins over its load, and another does not", function* (_, store) {
  const client = yield* clientOn(withoutLeases(store))
  yield* TestClock.adjust("1 hour")
  for (const method of ["touch", "getAndTouch"]) {
    for (const [expiry, isStored] of [
      [{ ttl: "0 seconds" }, false],
      [{ expiresAt: new Date(1000) }, false],
      [{ ttl: "1 minute" }, true]
    ]) {
      const finish = yield* pausedLoad(client, "k")
      yield* Effect.andThen(client[method]("k", expiry), finish)
      yield* gives(client.delete("k"), isStored)
    }
  }
})

test("with the cache down, a caller who comes after a delete is not given the older load", function* (client, store) {
  yield* store.setDown(true)
  for (const view of [client, client.namespace("n")]) {
    yield* start(view.getOrLoad("k", slow("old")))
    yield* Effect.ignore(view.delete("k"))
    yield* gives(view.getOrLoad("k", Effect.succeed("new")), "new")
  }
})
