import * as Predicate from "effect/Predicate"
import type * as Schema from "effect/Schema"
import * as Codec from "../../Codec.ts"

const codecs = new WeakMap<object, unknown>()

/** The codec of a view that `withViews` made. Undefined for a user's own object, even a copy of such a view. */
export const codecOf = <A>(view: object): Codec.Codec<A> | undefined => codecs.get(view) as Codec.Codec<A> | undefined

/** Gives the view for a codec. */
export type Adapt = <A>(codec: Codec.Codec<A>) => object

/** Adds `adapt`, `withSchema`, `withStrings` and `withBytes` to the methods that `make` builds, once for each codec. */
export const adapterOf = (make: Adapt): Adapt => {
  const views = new WeakMap<object, object>()
  const adapt = <A>(codec: Codec.Codec<A>): object => {
    const known = views.get(codec)
    if (known !== undefined) return known
    const view = {
      ...make(codec),
      adapt,
      withSchema: <B, I>(schema: Schema.Codec<B, I>) => adapt(Codec.json(schema)),
      get withStrings() {
        return adapt(Codec.string)
      },
      get withBytes() {
        return adapt(Codec.bytes)
      }
    }
    // What is no codec fails each call with a CodecError, and cannot be a WeakMap's key.
    if (!Predicate.isObject(codec)) return view
    views.set(codec, view)
    codecs.set(view, codec)
    return view
  }
  return adapt
}

/** The view of bytes. TypeScript has no way to say "the same interface at another type", so the caller names it. */
export const withViews = <View>(make: Adapt): View => adapterOf(make)(Codec.bytes) as View

/** The methods of a face, without its views. */
export type Methods<Face> = Omit<Face, "adapt" | "withSchema" | "withStrings" | "withBytes">
