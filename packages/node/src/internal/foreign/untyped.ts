import { type Expected, needs } from "./fit.ts"
import { exactly, FLOAT, INTEGER, toLatin1 } from "./scalars.ts"

/**
 * The number in an item with the flags 0, if the schema takes nothing else. A counter that the server made has those
 * flags, and so has all that pymemcache stores without a serde.
 */
export const untypedNumber = (bytes: Uint8Array, expected: Expected): number | bigint | undefined => {
  const isNeeded = (kind: "number" | "bigint") => needs(expected, kind, "string") && needs(expected, kind, "bytes")
  if (!isNeeded("number") && !isNeeded("bigint")) return undefined
  const text = toLatin1(bytes)
  if (INTEGER.test(text)) return exactly(text)
  return FLOAT.test(text) ? Number(text) : undefined
}
