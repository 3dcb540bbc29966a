import { Schema } from "effect"

/** The schema of the records in `data.ts`, which the peers import without loading Effect. */
export const Product = Schema.Struct({
  id: Schema.Int,
  sku: Schema.String,
  name: Schema.String,
  description: Schema.String,
  price: Schema.Finite,
  inStock: Schema.Boolean,
  updatedAt: Schema.String,
  tags: Schema.Array(Schema.String),
  seller: Schema.Struct({ id: Schema.Int, name: Schema.String, country: Schema.String })
})
