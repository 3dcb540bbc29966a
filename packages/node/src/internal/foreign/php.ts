/**
 * The transcoder for PHP's `Memcached`. Its flags hold the type in the low four bits, the compression in the next
 * twelve, and user flags above those.
 */
import { isUint8Array } from "node:util/types"
import type { Settings, Transcoder } from "./codec.ts"
import { type Expected, hasMap, untypedNumber } from "./coerce.ts"
import { decompressFastLz, decompressZlib, tooLarge } from "./decompress.ts"
import { parseJsonInOrder } from "./keyOrder.ts"
import { serialize, unserialize } from "./phpSerialize.ts"
import { type Plain, toPlain } from "./plain.ts"
import { INTEGER, isInteger, textOrBytes, toFloat, toInteger, toLatin1, toText } from "./scalars.ts"

const TYPE_BITS = 0xf
const STRING = 0
const LONG = 1
const DOUBLE = 2
const BOOLEAN = 3
const SERIALIZED = 4
const IGBINARY = 5
const JSON_TEXT = 6
const MSGPACK = 7

const COMPRESSION_BITS = 0xfff0
const ZLIB = 16 | 32
const FASTLZ = 16 | 64

/** A compressed value starts with its original size. */
const SIZE_BYTES = 4

const decompress = (stored: Uint8Array, flags: number, limit: number): Uint8Array => {
  const compression = flags & COMPRESSION_BITS
  if (compression === 0) return stored
  if (compression !== ZLIB && compression !== FASTLZ) {
    throw new Error(
      `its flags ${flags} are another client's, or mark a compression such as zstd. In PHP, set memcached.compression_type to fastlz or zlib`
    )
  }
  if (stored.length < SIZE_BYTES) throw new Error("its compressed data is damaged")
  const size = new DataView(stored.buffer, stored.byteOffset).getUint32(0, true)
  if (size > limit) throw tooLarge(limit)
  const data = stored.subarray(SIZE_BYTES)
  const bytes = compression === ZLIB ? decompressZlib(data, limit) : decompressFastLz(data, size)
  if (bytes.length !== size) throw new Error("its compressed data is damaged")
  return bytes
}

const toBoolean = (bytes: Uint8Array): boolean => {
  const text = toLatin1(bytes)
  if (text !== "" && text !== "1") throw new Error("its flags say that it is a boolean, but it is not")
  return text === "1"
}

/** PHP would clamp a larger integer to its 64-bit range. */
const checkInteger = <A extends number | bigint>(value: A): A => {
  if (BigInt.asIntN(64, BigInt(value)) !== BigInt(value)) throw new Error("PHP's integers have only 64 bits")
  return value
}

/**
 * A nested number has no flags to mark it as a float. JavaScript prints numbers below 10^21 without an exponent, so PHP
 * would read a large one as an exact integer.
 */
const checkNestedNumber = (value: number | bigint): number | bigint => {
  if (typeof value === "bigint") return checkInteger(value)
  if (Math.abs(value) > Number.MAX_SAFE_INTEGER && Math.abs(value) < 1e21)
    throw new Error("a number beyond 2^53 is not exact, but PHP would take it for an integer. Use Schema.BigInt")
  return value
}

// PHP's JSON has 64-bit integers. To keep them exact takes `JSON.rawJSON` and a reviver's `source`, which Node 20 lacks.
const { isRawJSON, rawJSON } = JSON as {
  readonly isRawJSON?: (value: unknown) => boolean
  readonly rawJSON?: (text: string) => Plain
}

const needsNewerNode = (): Error => new Error("a number beyond 2^53 in JSON needs Node 22 or later")

const reviveBigInt = (_key: string, value: unknown, context?: { readonly source?: string }): unknown => {
  if (!Number.isInteger(value) || Number.isSafeInteger(value)) return value
  if (context?.source === undefined) throw needsNewerNode()
  return INTEGER.test(context.source) ? BigInt(context.source) : value
}

// A reviver is slow, and an integer of fewer than 16 digits is exact without one.
const parseJson = (text: string, expected: Expected): unknown =>
  hasMap(expected)
    ? parseJsonInOrder(text, reviveBigInt)
    : JSON.parse(text, /\d{16}/.test(text) ? reviveBigInt : undefined)

/** Writes a map as an object in the map's order. */
const toJson = (value: Plain): string => {
  if (typeof value !== "object" || value === null || isRawJSON?.(value)) return JSON.stringify(value)
  if (Array.isArray(value)) return `[${value.map(toJson).join(",")}]`
  const entries = value instanceof Map ? Array.from(value) : Object.entries(value)
  return `{${entries.map(([key, field]) => `${JSON.stringify(String(key))}:${toJson(field)}`).join(",")}}`
}

const toJsonNumber = (value: number | bigint): Plain => {
  checkNestedNumber(value)
  if (typeof value === "number" || Number.isSafeInteger(Number(value))) return Number(value)
  if (rawJSON === undefined) throw needsNewerNode()
  return rawJSON(String(value))
}

const unreadable = (format: string): Error =>
  new Error(
    `it is in ${format}, which is not read. In PHP, set memcached.serializer or OPT_SERIALIZER to php or json_array`
  )

export const transcoder = ({ maxInflatedSize, serializer }: Settings): Transcoder => ({
  read: (stored, flags, expected) => {
    const bytes = decompress(stored, flags, maxInflatedSize)
    switch (flags & TYPE_BITS) {
      case STRING:
        return untypedNumber(bytes, expected) ?? textOrBytes(bytes)
      case LONG:
        return toInteger(bytes)
      case DOUBLE:
        return toFloat(bytes)
      case BOOLEAN:
        return toBoolean(bytes)
      case SERIALIZED:
        return unserialize(bytes, maxInflatedSize)
      case JSON_TEXT:
        return parseJson(toText(bytes), expected)
      case IGBINARY:
        throw unreadable("igbinary")
      case MSGPACK:
        throw unreadable("msgpack")
      default:
        throw new Error(`PHP does not write the flags ${flags}. A client with \`compression\` on may have stored it`)
    }
  },
  write: (value) => {
    if (typeof value === "string" || isUint8Array(value)) return { value, flags: STRING }
    if (typeof value === "boolean") return { value: value ? "1" : "", flags: BOOLEAN }
    if (isInteger(value)) return { value: String(checkInteger(value)), flags: LONG }
    if (typeof value === "number") return { value: String(value), flags: DOUBLE }
    return serializer === "json"
      ? { value: toJson(toPlain(value, toJsonNumber, true)), flags: JSON_TEXT }
      : { value: serialize(toPlain(value, checkNestedNumber, true)), flags: SERIALIZED }
  }
})
