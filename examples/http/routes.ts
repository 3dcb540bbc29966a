import { BaseClient, CasResult, CasToken, TaggedCache } from "@effect-memcached/core"
import { Effect, Layer, Option, Schema } from "effect"
import { HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"
import { PrometheusMetrics } from "effect/observability"
import { Catalog, Product } from "./catalog.ts"

const Edit = Schema.Struct({ category: Schema.String, price: Schema.Finite })
export const Cart = Schema.Struct({ items: Schema.Array(Schema.String) })

const id = Effect.map(HttpRouter.params, (params) => encodeURIComponent(params.id ?? ""))
const status = (code: number): HttpServerResponse.HttpServerResponse => HttpServerResponse.empty({ status: code })
const etag = (token: CasToken.CasToken): Record<string, string> => ({ etag: `"${token}"` })

export const Routes = Layer.unwrap(
  Effect.gen(function* () {
    const client = yield* BaseClient.BaseClient
    const catalog = yield* Catalog
    // Another process's edit shows here within a second, and this process's own at once.
    const products = client.withSchema(Schema.NullOr(Product)).withLocalCache("1 second")
    const lists = TaggedCache.make(client.withSchema(Schema.Array(Product)), (listed, key) => [
      key,
      ...listed.map((product) => `product:${product.id}`)
    ])
    const carts = client.withSchema(Cart)

    // Cache-aside. It still answers when the cache is down.
    const getProduct = Effect.gen(function* () {
      const key = yield* id
      const product = yield* products.getOrLoad(`product:${key}`, catalog.find(key), {
        name: "products",
        ttl: "5 minutes"
      })
      return product === null ? status(404) : yield* HttpServerResponse.json(product)
    })

    const getCategory = Effect.gen(function* () {
      const key = yield* id
      return yield* HttpServerResponse.json(
        yield* lists.getOrLoad(`category:${key}`, catalog.list(key), { name: "lists", ttl: "5 minutes" })
      )
    })

    // The tags reach the list that the product leaves, and the one that it joins. An outage only delays them.
    const putProduct = Effect.gen(function* () {
      const key = yield* id
      const edit = yield* HttpServerRequest.schemaBodyJson(Edit)
      const category = encodeURIComponent(edit.category)
      yield* catalog.save({ id: key, category, price: edit.price })
      yield* client.invalidate(`product:${key}`)
      yield* client.invalidateTags([`product:${key}`, `category:${category}`])
      return status(204)
    })

    const getCart = Effect.gen(function* () {
      const cart = yield* carts.gets(`cart:${yield* id}`)
      return Option.isNone(cart)
        ? status(404)
        : yield* HttpServerResponse.json(cart.value.value, { headers: etag(cart.value.token) })
    })

    // The CAS token is the ETag. Without If-Match a PUT can only create a cart.
    const putCart = Effect.gen(function* () {
      const ifMatch = (yield* HttpServerRequest.HttpServerRequest).headers["if-match"]
      const when: Option.Option<"absent" | CasToken.CasToken> =
        ifMatch === undefined ? Option.some("absent") : CasToken.fromString(ifMatch.replaceAll('"', ""))
      if (Option.isNone(when)) return status(412)
      const cart = yield* HttpServerRequest.schemaBodyJson(Cart)
      return CasResult.match(yield* carts.store(`cart:${yield* id}`, cart, { when: when.value, ttl: "1 hour" }), {
        Stored: ({ token }) => HttpServerResponse.empty({ headers: Option.getOrUndefined(Option.map(token, etag)) }),
        Exists: () => status(412),
        NotFound: () => status(404)
      })
    })

    const routes = HttpRouter.addAll([
      HttpRouter.route("GET", "/products/:id", getProduct),
      HttpRouter.route("PUT", "/products/:id", putProduct),
      HttpRouter.route("GET", "/categories/:id", getCategory),
      HttpRouter.route("GET", "/carts/:id", getCart),
      HttpRouter.route("PUT", "/carts/:id", putCart)
    ])
    return Layer.merge(routes, PrometheusMetrics.layerHttp())
  })
)
