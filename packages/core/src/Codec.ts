import { identity } from "effect/Function"
import * as Schema from "effect/Schema"
import { type Json, jsonOf } from "./internal/formats/json.ts"
import { decodesText } from "./internal/formats/textDecoders.ts"
import { isBytes } from "./internal/support/bytes.ts"
import type { Item } from "./internal/support/shapes.ts"
import * as Utf8 from "./internal/support/utf8.ts"

/** Turns values into stored bytes and back. Whatever either function throws becomes a `CodecError`. */
export interface Codec<A> {
  /** Returns bytes, or a string to store as UTF-8, or either of them with flags. */
  readonly encode: (value: A) => Uint8Array | string | Item<Uint8Array | string>
  /** May keep `bytes`: nothing else refers to them. */
  readonly decode: (bytes: Uint8Array, flags: number) => A
  /** Whether two encoded values still decode when concatenated, which `append` and `prepend` need. Default false. */
  readonly joinable?: boolean | undefined
  /**
   * Whether `getOrLoad` may leave a lease under the key, which other clients read as an empty value. Default true.
   * Without leases each process loads for itself, and a delete by another process during a load goes unnoticed.
   */
  readonly allowsLeases?: boolean | undefined
}

/** Stores bytes unchanged. This is the codec of a client that has not been adapted. */
export const bytes: Codec<Uint8Array> = {
  encode: (value) => {
    if (isBytes(value)) return value
    throw new TypeError("expected a Uint8Array; use withStrings or withSchema for other values")
  },
  decode: (stored) => stored,
  joinable: true
}

/** Text as UTF-8. Invalid bytes and lone surrogates are errors, never U+FFFD. */
export const string: Codec<string> = {
  encode: (value) => {
    if (typeof value === "string") return value
    throw new TypeError("expected a string")
  },
  decode: decodesText(Utf8.decode, identity),
  joinable: true
}

// Deriving a parser is slow, and views are often made per call.
const jsonCodecs = new WeakMap<object, unknown>()

/** A schema's values as plain JSON. The schema must decode and encode synchronously. */
export const json = <A, I>(schema: Schema.Codec<A, I>): Codec<A> => {
  const known = jsonCodecs.get(schema)
  if (known !== undefined) return known as Codec<A>
  // Derived on first use, so that an invalid schema fails each call with a CodecError instead of throwing here.
  let derived: Json<A> | undefined
  const fromText = (text: string): A => (derived ??= jsonOf(schema)).decode(text)
  const codec: Codec<A> = {
    encode: (value) => (derived ??= jsonOf(schema)).encode(value),
    decode: decodesText((stored) => fromText(Utf8.decode(stored)), fromText)
  }
  if (Schema.isSchema(schema)) jsonCodecs.set(schema, codec)
  return codec
}
