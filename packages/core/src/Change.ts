import type { WriteOptions } from "./internal/support/shapes.ts"

/** What the function given to `modify` wants done with the item. */
export type Change<A> =
  | { readonly _tag: "Write"; readonly value: A; readonly options: WriteOptions | undefined }
  | { readonly _tag: "Keep" }
  | { readonly _tag: "Remove" }

/** Stores a value. `options`, when given, replace the flags and expiry that were passed to `modify`. */
export const write = <A>(value: A, options?: WriteOptions): Change<A> => ({ _tag: "Write", value, options })

/** Leaves the item, or its absence, as it is. Nothing is sent. */
export const keep: Change<never> = { _tag: "Keep" }

/** Deletes the item, provided that nobody has changed it since it was read. */
export const remove: Change<never> = { _tag: "Remove" }
