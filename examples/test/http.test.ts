import type { BaseClient } from "@effect-memcached/core/BaseClient"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { HttpRouter } from "effect/http"
import { TestClock } from "effect/testing"
import { layerCatalog } from "../http/catalog.ts"
import { Routes } from "../http/routes.ts"

/** Runs the routes on the test's own client and clock. */
const startService = Effect.gen(function* () {
  const counts = { queries: 0 }
  const services = Layer.succeedContext(yield* Effect.context<BaseClient>())
  const app = Layer.provideMerge(Routes, [layerCatalog(Effect.sync(() => counts.queries++)), services])
  const { dispose, handler } = HttpRouter.toWebHandler(app, { disableLogger: true })
  yield* Effect.addFinalizer(() => Effect.promise(dispose))
  const send = (path: string, init?: RequestInit) =>
    Effect.promise(() => handler(new Request(`http://localhost${path}`, init)))
  const read = (path: string) => Effect.flatMap(send(path), (response) => Effect.promise(() => response.text()))
  const edit = (category: string, price: number) =>
    Effect.map(send("/products/7", { method: "PUT", body: JSON.stringify({ category, price }) }), ({ status }) =>
      assert.strictEqual(status, 204)
    )
  /** The product's price on its own page, and in the lists of tea and of coffee. */
  const prices = Effect.forEach(["/products/7", "/categories/tea", "/categories/coffee"], (path) =>
    Effect.map(read(path), (text) => [JSON.parse(text)].flat()[0]?.price)
  )
  return { counts, edit, prices, read, send }
})

it.effect("a hot product costs no command, and an edit shows at once in it and in its lists", () =>
  Effect.gen(function* () {
    const { counts, edit, prices, send } = yield* startService
    const store = yield* TestMemcached.TestMemcached
    yield* Effect.replicateEffect(prices, 3)
    assert.strictEqual(counts.queries, 3)
    yield* store.clearCommands
    yield* send("/products/7")
    assert.isEmpty(yield* store.commands)
    yield* edit("coffee", 6)
    assert.deepStrictEqual(yield* prices, [6, undefined, 6])
  }).pipe(Effect.provide(TestMemcached.layer()))
)

it.effect("an edit while the server is down is not lost, and the metrics show the outage", () =>
  Effect.gen(function* () {
    const { edit, prices, read } = yield* startService
    const store = yield* TestMemcached.TestMemcached
    assert.deepStrictEqual(yield* prices, [5, 5, undefined])

    yield* store.setDown(true)
    yield* edit("coffee", 6)
    assert.deepStrictEqual(yield* prices, [6, undefined, 6])
    assert.match(yield* read("/metrics"), /^memcached_pending_invalidations 3$/m)
    assert.match(yield* read("/metrics"), /^memcached_lookups{cache="lists",result="error"} 2$/m)

    yield* store.setDown(false)
    yield* TestClock.adjust("2 seconds")
    assert.match(yield* read("/metrics"), /^memcached_pending_invalidations 0$/m)
    assert.deepStrictEqual(yield* prices, [6, undefined, 6])
  }).pipe(Effect.provide(TestMemcached.layer()))
)

it.effect("a cart changes only for the caller who has its current ETag", () =>
  Effect.gen(function* () {
    const { send } = yield* startService
    const store = yield* TestMemcached.TestMemcached
    const put = (headers: Record<string, string>) =>
      send("/carts/1", { method: "PUT", headers, body: '{"items":["tea"]}' })
    const first = (yield* put({})).headers.get("etag")!
    assert.strictEqual((yield* send("/carts/1")).headers.get("etag"), first)
    const second = (yield* put({ "if-match": first })).headers.get("etag")!
    assert.strictEqual((yield* put({ "if-match": first })).status, 412)
    yield* store.beforeCas("cart:1", store.evict("cart:1"))
    assert.strictEqual((yield* put({ "if-match": second })).status, 404)
  }).pipe(Effect.provide(TestMemcached.layer()))
)
