import { Conditional } from "@effect-memcached/core"
import { Schema } from "effect"
import { holds, test } from "../support/fixtures.ts"

const Cart = Schema.Struct({ items: Schema.Array(Schema.String) })

for (const [name, wrap, key] of [
  ["spread", (view) => ({ ...view }), "k"],
  ["proxied", (view) => new Proxy(view, {}), "k"],
  ["rebuilt", (view) => Object.fromEntries(Object.entries(view)), "k"],
  ["prefixing", (view) => ({ ...view, modify: (each, ...rest) => view.modify(`app:${each}`, ...rest) }), "app:k"]
] as const) {
  test(`a ${name} view keeps the stored fields that its schema lacks`, function* (client, store) {
    yield* store.seed(key, '{"items":["tea"],"coupon":"SPRING"}')
    yield* Conditional.make<any>(wrap(client.withSchema(Cart)))
      .array("items")
      .push("k", "milk")
    yield* holds(client.get(key), '{"items":["tea","milk"],"coupon":"SPRING"}')
  })
}
