import { Buffer } from "node:buffer"
import { serialize, unserialize } from "php-serialize"
import { checkNested } from "./phpNumbers.ts"
import { damaged, KEY_MARK, respell } from "./phpTokens.ts"
import { type Format, toPlain } from "./plain.ts"
import { exactly, fromLatin1, textOrBytes, toLatin1, toText } from "./scalars.ts"

const BEYOND_ASCII = /[\x80-\xff]/

const restoreKey = (marked: string): string => {
  const key = marked.startsWith(KEY_MARK) ? marked.slice(KEY_MARK.length) : marked
  return BEYOND_ASCII.test(key) ? toText(fromLatin1(key)) : key
}

const restore = (value: unknown): unknown => {
  if (typeof value === "string") return BEYOND_ASCII.test(value) ? textOrBytes(fromLatin1(value)) : value
  if (typeof value === "bigint") return exactly(value)
  if (typeof value !== "object" || value === null) return value
  if (Array.isArray(value)) return value.map(restore)
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [restoreKey(key), restore(field)]))
}

const parse = (text: string): unknown => {
  try {
    // As UTF-8, the library would replace the bytes of a binary string.
    return unserialize(Buffer.from(text, "latin1"), {}, { encoding: "latin1" })
  } catch (cause) {
    throw damaged(cause)
  }
}

/** Gives plain data: an object comes without its class, and no code is run. */
export const read = (bytes: Uint8Array): unknown => restore(parse(respell(toLatin1(bytes))))

// A Map, since the library takes a record with the key `constructor` for an instance of a class.
const format: Format = { number: checkNested, record: (entries) => new Map(entries) }

export const write = (value: unknown): string => serialize(toPlain(value, format))
