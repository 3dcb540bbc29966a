import { Context, Effect, Layer, Schema } from "effect"

export const Product = Schema.Struct({ id: Schema.String, category: Schema.String, price: Schema.Finite })
export type Product = typeof Product.Type

/** The source of truth. */
export class Catalog extends Context.Service<
  Catalog,
  {
    find(id: string): Effect.Effect<Product | null>
    list(category: string): Effect.Effect<ReadonlyArray<Product>>
    save(product: Product): Effect.Effect<void>
  }
>()("example/Catalog") {}

/** A catalog in memory, which runs `onQuery` before each read. */
export const layerCatalog = (onQuery: Effect.Effect<unknown>): Layer.Layer<Catalog> =>
  Layer.sync(Catalog, () => {
    const products = new Map<string, Product>([["7", { id: "7", category: "tea", price: 5 }]])
    const query = <A>(read: () => A): Effect.Effect<A> => Effect.map(onQuery, read)
    return {
      find: (id) => query(() => products.get(id) ?? null),
      list: (category) => query(() => [...products.values()].filter((product) => product.category === category)),
      save: (product) => Effect.sync(() => void products.set(product.id, product))
    }
  })
