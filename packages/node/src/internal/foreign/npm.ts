/** The transcoder for npm's `memcached`, which puts a backslash before each CR and LF in every value. */
import { isUint8Array } from "node:util/types"
import type { Transcoder } from "./codec.ts"
import { untypedNumber } from "./coerce.ts"
import { toPlain } from "./plain.ts"
import { fromLatin1, toFloat, toLatin1, toText } from "./scalars.ts"

const TEXT = 0
const JSON_TEXT = 2
const BUFFER = 4
const NUMBER = 8

const escapeLines = (text: string): string => text.replace(/[\r\n]/g, "\\$&")
const unescapeLines = (bytes: Uint8Array): string => toText(bytes).replace(/\\(?=[\r\n])/g, "")

const toNumber = (value: number | bigint): number => {
  if (typeof value === "number" || Number.isSafeInteger(Number(value))) return Number(value)
  throw new Error("npm's memcached would round an integer beyond 2^53. Use Schema.BigIntFromString")
}

/** npm's `memcached` reads a Buffer as Latin-1, and stores the text as UTF-8. */
const toBuffer = (text: string): Uint8Array => {
  if (/[\u0100-\uffff]/.test(text)) throw new Error("its flags say that it is a Buffer, but it is not stored as one")
  return fromLatin1(text)
}

export const transcoder: Transcoder = {
  read: (bytes, flags, expected) => {
    switch (flags) {
      case TEXT:
        return untypedNumber(bytes, expected) ?? unescapeLines(bytes)
      case JSON_TEXT:
        return JSON.parse(unescapeLines(bytes))
      case BUFFER:
        return toBuffer(unescapeLines(bytes))
      case NUMBER:
        return toFloat(bytes)
      default:
        throw new Error(`npm's memcached does not write the flags ${flags}`)
    }
  },
  write: (value) => {
    if (typeof value === "string") return { value: escapeLines(value), flags: TEXT }
    if (isUint8Array(value)) return { value: escapeLines(toLatin1(value)), flags: BUFFER }
    if (typeof value === "number" || typeof value === "bigint") return { value: String(toNumber(value)), flags: NUMBER }
    // JSON has no line break to escape.
    return { value: JSON.stringify(toPlain(value, toNumber)), flags: JSON_TEXT }
  }
}
