import type { BaseClient } from "@effect-memcached/core/BaseClient"
import { TestMemcached } from "@effect-memcached/testkit"
import { assert, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { HttpRouter } from "effect/http"
import { TestClock } from "effect/testing"
import { Catalog, Routes } from "../http/routes.ts"

/** Runs the routes on the test's own store and clock. */
const startService = Effect.gen(function* () {
  const lookups: Array<string> = []
  const catalog = Layer.succeed(Catalog, { find: (id) => Effect.sync(() => ({ id, price: lookups.push(id) })) })
  const app = Layer.provide(Routes, [catalog, Layer.succeedContext(yield* Effect.context<BaseClient>())])
  const { dispose, handler } = HttpRouter.toWebHandler(app, { disableLogger: true })
  yield* Effect.addFinalizer(() => Effect.promise(dispose))
  const send = (path: string, init?: RequestInit) =>
    Effect.promise(() => handler(new Request(`http://localhost${path}`, init)))
  return { send, lookups, store: yield* TestMemcached.TestMemcached }
})

it.effect("a product is cached for five minutes, and served while the cache is down", () =>
  Effect.gen(function* () {
    const { lookups, send, store } = yield* startService
    yield* Effect.replicateEffect(send("/products/7"), 3)
    assert.lengthOf(lookups, 1)
    yield* TestClock.adjust("5 minutes")
    yield* send("/products/7")
    assert.lengthOf(lookups, 2)
    yield* store.setDown(true)
    assert.strictEqual((yield* send("/products/7")).status, 200)
  }).pipe(Effect.provide(TestMemcached.layer()))
)

it.effect("a cart changes only for the caller who has its current ETag", () =>
  Effect.gen(function* () {
    const { send, store } = yield* startService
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
