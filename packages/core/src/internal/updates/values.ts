/** Converts between the typed values that steps work on and the bytes that are read and written. */
import * as Option from "effect/Option"
import type { Codec } from "../../Codec.ts"
import type { Lifetime, Payload } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { type Decoder, type Defaults, type EncodedValue, encodeValue, ownCopy } from "../formats/values.ts"
import { checkFlags } from "../support/arguments.ts"
import { toLifetime } from "../support/callArguments.ts"
import type { Item, WriteOptions } from "../support/shapes.ts"

/** An item as it was read, or as an earlier step of the same write has left it. */
export interface EncodedItem {
  readonly value: Payload
  readonly flags: number
  /** Undefined if the protocol does not report it. */
  readonly lifetime: Lifetime | undefined
}

export const ENCODE_OVER: unique symbol = Symbol("@effect-memcached/core/EncodeOver")

/**
 * A `Change.write` whose encoding depends on the item that it replaces. It passes through a user's wrapper of `modify`,
 * which hides the view's codec from the caller. The function returns the codec for this one write.
 */
export interface EncodingWrite<A> {
  readonly [ENCODE_OVER]?: (codec: Codec<A>, replaced: Item<Payload>) => Codec<A>
}

const deferredCodecs = new WeakSet<object>()

/**
 * Marks a codec whose values user code never sees. The steps of a combined write pass such a value to each other
 * directly, so they share one decode and one encode.
 */
export const deferEncoding = <A>(codec: Codec<A>): Codec<A> => {
  deferredCodecs.add(codec)
  return codec
}

/** An item whose value is encoded only when its bytes are needed. */
export class DecodedItem<A = unknown> {
  readonly codec: Codec<A>
  readonly decoded: A
  readonly flags: number
  readonly lifetime: Lifetime
  readonly #hasOwnFlags: boolean

  constructor(codec: Codec<A>, decoded: A, lifetime: Lifetime, givenFlags: number | undefined, keptFlags: number) {
    this.codec = codec
    this.decoded = decoded
    this.lifetime = lifetime
    this.flags = givenFlags ?? keptFlags
    this.#hasOwnFlags = givenFlags !== undefined
  }

  encode(): EncodedValue | MemcachedError {
    const defaults = { flags: this.flags, lifetime: this.lifetime }
    return encodeValue(this.codec, this.decoded, this.#hasOwnFlags ? { flags: this.flags } : undefined, defaults)
  }
}

/** The value to pass to a step. It is a fresh copy, unless the codec defers encoding. */
export const valueOf = <A>(
  codec: Codec<A>,
  decoder: Decoder<A>,
  current: EncodedItem | DecodedItem | undefined
): Option.Option<A> | MemcachedError => {
  if (current === undefined) return Option.none()
  if (current instanceof DecodedItem && current.codec === codec) return Option.some(current.decoded as A)
  const encoded = current instanceof DecodedItem ? current.encode() : ownCopy(current)
  const item = "_tag" in encoded ? encoded : decoder.decode(encoded)
  return "_tag" in item ? item : Option.some(item.value)
}

/** The item that replaces `current`. Flags and lifetime come from the options, then `current`, then the defaults. */
export const nextItem = <A>(
  codec: Codec<A>,
  value: A,
  options: WriteOptions | undefined,
  current: EncodedItem | DecodedItem | undefined,
  defaults: Defaults
): EncodedValue | DecodedItem | MemcachedError => {
  const kept =
    current === undefined ? defaults : { flags: current.flags, lifetime: current.lifetime ?? defaults.lifetime }
  if (!deferredCodecs.has(codec)) return encodeValue(codec, value, options, kept)
  const lifetime = toLifetime(options) ?? kept.lifetime
  if (lifetime._tag === "MemcachedError") return lifetime
  const problem = options?.flags === undefined ? undefined : checkFlags(options.flags)
  return problem ?? new DecodedItem(codec as Codec<unknown>, value, lifetime, options?.flags, kept.flags)
}
