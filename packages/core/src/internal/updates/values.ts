/** Between a step's typed values and the bytes of an update. */
import * as Option from "effect/Option"
import * as Codec from "../../Codec.ts"
import type { Lifetime, Payload } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { type Defaults, type Draft, ownCopy, toDraft, toItem } from "../formats/values.ts"
import type { WriteOptions } from "../support/shapes.ts"
import type { Current } from "./attempt.ts"

interface TotalCodec<A> extends Codec.Codec<A> {
  readonly encode: (value: A) => Uint8Array
}

const immutables = new WeakSet<object>()

/** Marks a codec whose values nobody changes and all of which encode. A round passes them on, and encodes the last. */
export const immutable = <A>(codec: TotalCodec<A>): Codec.Codec<A> => {
  immutables.add(codec)
  return codec
}

class Unencoded<A> implements Draft {
  readonly codec: TotalCodec<A>
  readonly decoded: A
  readonly flags: number
  readonly lifetime: Lifetime
  #value: Payload | undefined

  constructor(codec: TotalCodec<A>, decoded: A, { flags, lifetime }: Defaults) {
    this.codec = codec
    this.decoded = decoded
    this.flags = flags
    this.lifetime = lifetime
  }

  get value(): Payload {
    return (this.#value ??= this.codec.encode(this.decoded))
  }
}

export const valueOf = <A>(codec: Codec.Codec<A>, current: Current | undefined): Option.Option<A> | MemcachedError => {
  if (current === undefined) return Option.none()
  if (current instanceof Unencoded && current.codec === codec) return Option.some(current.decoded as A)
  const item = toItem(codec, ownCopy(current))
  return "_tag" in item ? item : Option.some(item.value)
}

/** Flags and lifetime are those of the options, or else of the item, or else the defaults. */
export const draftOver = <A>(
  codec: Codec.Codec<A>,
  value: A,
  options: WriteOptions | undefined,
  current: Current | undefined,
  defaults: Defaults
): Draft | MemcachedError => {
  const kept =
    current === undefined ? defaults : { flags: current.flags, lifetime: current.lifetime ?? defaults.lifetime }
  if (!immutables.has(codec)) return toDraft(codec, value, options, kept)
  const blank = toDraft(Codec.string, "", options, kept)
  return "_tag" in blank ? blank : new Unencoded(codec as TotalCodec<A>, value, blank)
}
