/**
 * Reads and writes values as other languages' clients store them. A read has three steps: a transcoder turns bytes and
 * flags into a value, `coerce` resolves its ambiguous types, and the schema decodes it. Stored data is never run as
 * code.
 *
 * `php.ts`, `python.ts` and `npm.ts` are the transcoders. The other files are the formats and conversions that they
 * use.
 */
import type { Codec } from "@effect-memcached/core/Codec"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { invalid } from "../support/invalid.ts"
import { coerce, type Expected, flattenTypes } from "./coerce.ts"

/** Converts between values and one client's bytes and flags. What it throws becomes the cause of a `CodecError`. */
export interface Transcoder {
  readonly read: (bytes: Uint8Array, flags: number, expected: Expected) => unknown
  readonly write: (value: unknown) => { readonly value: Uint8Array | string; readonly flags: number }
}

export const toCodec = <A, I>(schema: Schema.Codec<A, I>, { read, write }: Transcoder): Codec<A> => {
  if (!Schema.isSchema(schema)) throw invalid("The codec needs a Schema, such as Schema.String.")
  const expected = flattenTypes([SchemaAST.toEncoded(schema.ast)])
  const [encode, decode] = [Schema.encodeSync(schema), Schema.decodeUnknownSync(schema)]
  return {
    encode: (value) => write(encode(value)),
    decode: (bytes, flags) => decode(coerce(read(bytes, flags, expected), expected)),
    allowsLeases: false
  }
}
