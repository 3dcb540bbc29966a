/**
 * Reads and writes values as other languages' clients store them. A read has three steps: a transcoder turns bytes and
 * flags into a value, `coerce` resolves its ambiguous types, and the schema decodes it. Stored data is never run as
 * code.
 *
 * `php.ts`, `python.ts` and `npm.ts` are the transcoders. The other files are the formats and conversions that they
 * use.
 */
import type { Codec } from "@effect-memcached/core/Codec"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import type { PhpOptions } from "../../ForeignCodec.ts"
import { invalid } from "../support/invalid.ts"
import { coerce, type Expected, flattenTypes } from "./coerce.ts"

/** Converts between values and one client's bytes and flags. What it throws becomes the cause of a `CodecError`. */
export interface Transcoder {
  readonly read: (bytes: Uint8Array, flags: number, expected: Expected) => unknown
  readonly write: (value: unknown) => { readonly value: Uint8Array | string; readonly flags: number }
}

/** A codec's options, checked and with their defaults. */
export interface Settings {
  readonly maxInflatedSize: number
  readonly serializer: "php" | "json"
}

/** Fills in the defaults, or throws `InvalidArgument`. */
export const checkOptions = (options: PhpOptions = {}, known: ReadonlyArray<keyof PhpOptions>): Settings => {
  if (!Predicate.isObject(options as unknown)) throw invalid("The codec's options must be an object.")
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && !known.some((each) => each === name))
      throw invalid(`This codec has no option \`${name}\`. It has ${known.join(", ")}.`)
  }
  const { maxInflatedSize = 32 * 1024 * 1024, serializer = "php" } = options
  if (!Number.isInteger(maxInflatedSize) || maxInflatedSize < 1 || maxInflatedSize > 2 ** 31)
    throw invalid("`maxInflatedSize` must be a whole number of bytes, up to 2 GiB.")
  if (serializer !== "php" && serializer !== "json") throw invalid('`serializer` must be "php" or "json".')
  return { maxInflatedSize, serializer }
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
