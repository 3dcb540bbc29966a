import { BaseClient } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Duration, Effect, Exit, Scope } from "effect"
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
  test
} from "./support.ts"

const pass = (millis) => Effect.andThen(Effect.andThen(settle, TestClock.adjust(millis)), settle)

const stale = (client, key, expiry?) => Effect.andThen(client.set(key, "old"), client.markStale(key, expiry))

test("a refresh that fails is tried again, ever more slowly, until the database is back", (client) =>
  observed(function* ({ logs }) {
    let [attempts, isUp] = [0, false]
    const load = Effect.suspend(() => (attempts++, isUp ? Effect.succeed("new") : Effect.fail("no database")))
    yield* stale(client, "k")
    for (const _ of range(60)) yield* Effect.andThen(gives(client.getOrLoad("k", load), "old"), pass(1000))
    assert.strictEqual(attempts, 10)
    assert.lengthOf(logs, 2)
    isUp = true
    yield* pass(30_000)
    yield* holds(client.get("k"), "new")
  }))

test("retries end with the item, or when nobody has asked for ten minutes", (client) =>
  observed(function* () {
    for (const [key, expiry, millis] of [
      ["brief", { ttl: "2 seconds" }, 4000],
      ["lasting", undefined, 600_000]
    ]) {
      let attempts = 0
      yield* stale(client, key, expiry)
      yield* client.getOrLoad(
        key,
        Effect.failSync(() => attempts++)
      )
      yield* pass(millis)
      const before = attempts
      assert.isAbove(before, 1)
      yield* pass(120_000)
      assert.strictEqual(attempts, before)
    }
  }))

test("a retry uses the latest caller's loader", (client) =>
  observed(function* () {
    yield* stale(client, "k")
    yield* client.getOrLoad("k", Effect.fail("this request has ended"))
    yield* client.getOrLoad("k", Effect.succeed("new"))
    yield* pass(100)
    yield* holds(client.get("k"), "new")
  }))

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

test("markStale keeps the item's expiry unless it is given one", function* (client, store) {
  const ttl = Effect.map(store.peek("k"), (item: any) => Duration.toSeconds(item.value.ttl))
  yield* client.set("k", "v", { ttl: "60 seconds" })
  yield* client.markStale("k")
  yield* gives(ttl, 60)
  yield* client.markStale("k", { ttl: "5 seconds" })
  yield* gives(ttl, 5)
})
