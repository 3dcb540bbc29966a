import * as Predicate from "effect/Predicate"
import type { PhpOptions } from "../../ForeignCodec.ts"
import { invalid } from "../support/invalid.ts"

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
