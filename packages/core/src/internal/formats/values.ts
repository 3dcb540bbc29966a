/**
 * `formats/` defines the bytes and keys that the client stores. Whatever a released version wrote must stay readable,
 * so each format has a version, a description in the docs and a test with fixed bytes.
 *
 * This file applies a codec to a value, with help from `json.ts` and `textDecoders.ts`. `row.ts` and `versionHeader.ts`
 * are binary formats framed by `envelope.ts`. `namespaceKeys.ts` lays out the keys of namespaces.
 */
import * as Effect from "effect/Effect"
import type { Codec } from "../../Codec.ts"
import type { Lifetime, Payload } from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { checkFlags } from "../support/arguments.ts"
import { copyOf, isBytes } from "../support/bytes.ts"
import { forever, toLifetime } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import type { Item, WriteOptions } from "../support/shapes.ts"
import * as Utf8 from "../support/utf8.ts"
import { textDecoderOf } from "./textDecoders.ts"

/** A value that is ready to be written. */
export interface EncodedValue {
  readonly value: Payload
  readonly flags: number
  readonly lifetime: Lifetime
}

/** The flags and lifetime of a write whose options give none. */
export type Defaults = Pick<EncodedValue, "flags" | "lifetime">

export const noDefaults: Defaults = { flags: 0, lifetime: forever }

const codecError = (action: "encoded" | "decoded", cause: unknown): MemcachedError.MemcachedError =>
  MemcachedError.make(
    "CodecError",
    `The value cannot be ${action}: ${cause instanceof Error ? cause.message : "the codec threw"}`,
    { cause }
  )

const toPayload = (payload: unknown): Payload => {
  // Copied, because the caller may reuse its buffer while the write is still queued.
  if (isBytes(payload)) return copyOf(payload)
  if (typeof payload !== "string") throw new TypeError("the codec gave neither bytes nor text")
  if (!payload.isWellFormed()) throw new TypeError("the text has a lone surrogate, which UTF-8 cannot hold")
  return payload
}

/** Encodes a value, and checks the write's flags and expiry. */
export const encodeValue = <A>(
  codec: Codec<A>,
  value: A,
  options: WriteOptions | undefined,
  defaults = noDefaults
): EncodedValue | MemcachedError.MemcachedError => {
  const lifetime = toLifetime(options) ?? defaults.lifetime
  if (lifetime._tag === "MemcachedError") return lifetime
  let flags = options?.flags === undefined ? defaults.flags : options.flags
  let payload: Payload
  try {
    const encoded = codec.encode(value)
    if (typeof encoded === "string" || isBytes(encoded)) payload = toPayload(encoded)
    else {
      payload = toPayload(encoded?.value)
      if (options?.flags !== undefined)
        return MemcachedError.make("InvalidArgument", "This codec sets the flags itself. Leave out `flags`.")
      flags = encoded.flags
    }
  } catch (cause) {
    return codecError("encoded", cause)
  }
  return checkFlags(flags) ?? { value: payload, flags, lifetime }
}

/** Decodes items with one codec. Only an error has a `_tag`. */
export interface Decoder<A> {
  readonly decode: (stored: Item<Payload>) => Item<A> | MemcachedError.MemcachedError
  /** True if the codec can decode from a string, so that a hit need not be copied as bytes. */
  readonly acceptsText: boolean
}

export const decoderOf = <A>(codec: Codec<A>): Decoder<A> => {
  const fromText = textDecoderOf(codec?.decode)
  return {
    acceptsText: fromText !== undefined,
    decode: ({ flags, value }) => {
      try {
        const isText = typeof value === "string" && fromText !== undefined
        return { value: isText ? fromText(value) : codec.decode(Utf8.toBytes(value), flags), flags }
      } catch (cause) {
        return codecError("decoded", cause)
      }
    }
  }
}

export const toItem = <A>(codec: Codec<A>, stored: Item<Payload>): Item<A> | MemcachedError.MemcachedError =>
  decoderOf(codec).decode(stored)

/** Copies bytes that several callers share, because a codec may return its input and the caller may change it. */
export const ownCopy = ({ flags, value }: Item<Payload>): Item<Payload> => ({
  flags,
  value: typeof value === "string" ? value : value.slice()
})

export const decode = <A>(
  codec: Codec<A>,
  stored: Item<Uint8Array>
): Effect.Effect<A, MemcachedError.MemcachedError> => {
  const item = toItem(codec, stored)
  return "_tag" in item ? failCounted(item) : Effect.succeed(item.value)
}
