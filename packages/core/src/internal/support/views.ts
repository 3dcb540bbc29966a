/** Builds views: the same methods once for each codec, with `adapt` and its shortcuts to get from one to another. */
import * as Predicate from "effect/Predicate"
import type * as Schema from "effect/Schema"
import * as Codec from "../../Codec.ts"

/** Returns the view for a codec. */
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
    // A codec that is not an object cannot be a WeakMap key. Every call on its view fails with a CodecError.
    if (Predicate.isObject(codec)) views.set(codec, view)
    return view
  }
  return adapt
}

/** Returns the view of bytes. TypeScript cannot say "this interface at another type", so the caller names `View`. */
export const withViews = <View>(make: Adapt): View => adapterOf(make)(Codec.bytes) as View

/** A client interface without the members that return other views. */
export type Methods<View> = Omit<View, "adapt" | "withSchema" | "withStrings" | "withBytes">
