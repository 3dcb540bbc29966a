/** The transcoders for pylibmc and pymemcache. */
import { isUint8Array } from "node:util/types"
import type { Settings, Transcoder } from "./codec.ts"
import { needs, untypedNumber } from "./coerce.ts"
import { decompressZlib } from "./decompress.ts"
import { isInteger, toInteger, toText } from "./scalars.ts"

const BYTES = 0
const PICKLE = 1
const INTEGER = 2
const LONG = 4
const ZLIB = 8
const TEXT = 16

/** One reader serves both clients, as no flag means different things to them. */
const reader =
  (client: string, { maxInflatedSize }: Settings): Transcoder["read"] =>
  (stored, flags, expected) => {
    const bytes = (): Uint8Array => ((flags & ZLIB) === 0 ? stored : decompressZlib(stored, maxInflatedSize))
    switch (flags & ~ZLIB) {
      case BYTES: {
        const value = bytes()
        return untypedNumber(value, expected) ?? value
      }
      case TEXT:
        return toText(bytes())
      case INTEGER:
      case LONG: {
        const value = toInteger(bytes())
        // pylibmc stores a boolean as an integer.
        return (value === 0 || value === 1) && needs(expected, "boolean", "number") ? value === 1 : value
      }
      case PICKLE:
        throw new Error(
          "it is a Python pickle, which is never read. Have Python store json.dumps(value), and use Schema.fromJsonString"
        )
      default:
        throw new Error(`${client} does not write the flags ${flags}`)
    }
  }

const write = (client: string, integerFlags: number, value: unknown): ReturnType<Transcoder["write"]> => {
  if (typeof value === "string") return { value, flags: TEXT }
  if (isUint8Array(value)) return { value, flags: BYTES }
  if (isInteger(value)) return { value: String(value), flags: integerFlags }
  throw new Error(
    `${client} would store such a value as a pickle, which is never written. Use Schema.fromJsonString, and json.loads in Python`
  )
}

export const pylibmc = (settings: Settings): Transcoder => ({
  read: reader("pylibmc", settings),
  write: (value) =>
    typeof value === "boolean" ? write("pylibmc", INTEGER, Number(value)) : write("pylibmc", LONG, value)
})

export const pymemcache = (settings: Settings): Transcoder => ({
  read: reader("pymemcache", settings),
  write: (value) => write("pymemcache", INTEGER, value)
})
