import { BaseClient, CasResult, CasToken } from "@effect-memcached/core"
import { Context, Effect, Layer, Option, Schema } from "effect"
import { HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"

export const Product = Schema.Struct({ id: Schema.String, price: Schema.Finite })
export const Cart = Schema.Struct({ items: Schema.Array(Schema.String) })

/** The slow source of truth. */
export class Catalog extends Context.Service<Catalog, { find(id: string): Effect.Effect<typeof Product.Type> }>()(
  "example/Catalog"
) {}

const id = Effect.map(HttpRouter.params, (params) => encodeURIComponent(params.id ?? ""))
const status = (code: number): HttpServerResponse.HttpServerResponse => HttpServerResponse.empty({ status: code })
const etag = (token: CasToken.CasToken): Record<string, string> => ({ etag: `"${token}"` })

export const Routes = Layer.unwrap(
  Effect.gen(function* () {
    const client = yield* BaseClient.BaseClient
    const catalog = yield* Catalog
    const products = client.withSchema(Product)
    const carts = client.withSchema(Cart)

    // Cache-aside. It still answers when the cache is down.
    const getProduct = Effect.gen(function* () {
      const key = yield* id
      return yield* HttpServerResponse.json(
        yield* products.getOrLoad(`product:${key}`, catalog.find(key), { ttl: "5 minutes" })
      )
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

    return HttpRouter.addAll([
      HttpRouter.route("GET", "/products/:id", getProduct),
      HttpRouter.route("GET", "/carts/:id", getCart),
      HttpRouter.route("PUT", "/carts/:id", putCart)
    ])
  })
)
