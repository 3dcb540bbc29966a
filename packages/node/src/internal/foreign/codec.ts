/**
 * Values as other languages' clients store them. A dialect turns bytes and flags into a plain value, which the schema
 * then checks. Nothing that is read is ever evaluated.
 */
import type { Codec } from "@effect-memcached/core/Codec"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { invalid } from "../invalid.ts"
import { type Expected, expectedBy, fit } from "./fit.ts"

/** How one client stores plain values. Either function throws an `Error` that names the cause. */
export interface Dialect {
  readonly read: (bytes: Uint8Array, flags: number, expected: Expected) => unknown
  readonly write: (value: unknown) => { readonly value: Uint8Array | string; readonly flags: number }
}

export const toCodec = <A, I>(schema: Schema.Codec<A, I>, { read, write }: Dialect): Codec<A> => {
  if (!Schema.isSchema(schema)) throw invalid("The codec needs a Schema, such as Schema.String.")
  const expected = expectedBy([SchemaAST.toEncoded(schema.ast)])
  const [encode, decode] = [Schema.encodeSync(schema), Schema.decodeUnknownSync(schema)]
  return {
    encode: (value) => write(encode(value)),
    decode: (bytes, flags) => decode(fit(read(bytes, flags, expected), expected))
  }
}
