/** PHP's flags: the type in the low four bits, compression in the next twelve, and the application's own above. */
import type { Dialect } from "./codec.ts"
import * as FastLz from "./fastlz.ts"
import { inflate, tooLarge } from "./inflate.ts"
import type { Settings } from "./options.ts"
import * as PhpJson from "./phpJson.ts"
import { checkInteger } from "./phpNumbers.ts"
import * as Serialized from "./phpSerialized.ts"
import { isInteger, textOrBytes, toFloat, toInteger, toLatin1, toText } from "./scalars.ts"
import { untypedNumber } from "./untyped.ts"

const TYPE_BITS = 0xf
const STRING = 0
const INTEGER = 1
const FLOAT = 2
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

const expand = (stored: Uint8Array, flags: number, limit: number): Uint8Array => {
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
  const bytes = compression === ZLIB ? inflate(data, limit) : FastLz.decompress(data, size)
  if (bytes.length !== size) throw new Error("its compressed data is damaged")
  return bytes
}

const toBoolean = (bytes: Uint8Array): boolean => {
  const text = toLatin1(bytes)
  if (text !== "" && text !== "1") throw new Error("its flags say that it is a boolean, but it is not")
  return text === "1"
}

const unreadable = (format: string): Error =>
  new Error(`it is in ${format}, which is not read. In PHP, set memcached.serializer or OPT_SERIALIZER to php or json`)

export const dialect = ({ maxInflatedSize, serializer }: Settings): Dialect => ({
  read: (stored, flags, expected) => {
    const bytes = expand(stored, flags, maxInflatedSize)
    switch (flags & TYPE_BITS) {
      case STRING:
        return untypedNumber(bytes, expected) ?? textOrBytes(bytes)
      case INTEGER:
        return toInteger(bytes)
      case FLOAT:
        return toFloat(bytes)
      case BOOLEAN:
        return toBoolean(bytes)
      case SERIALIZED:
        return Serialized.read(bytes)
      case JSON_TEXT:
        return PhpJson.read(toText(bytes))
      case IGBINARY:
        throw unreadable("igbinary")
      case MSGPACK:
        throw unreadable("msgpack")
      default:
        throw new Error(`PHP does not write the flags ${flags}. A client with \`compression\` on may have stored it`)
    }
  },
  write: (value) => {
    if (typeof value === "string" || value instanceof Uint8Array) return { value, flags: STRING }
    if (typeof value === "boolean") return { value: value ? "1" : "", flags: BOOLEAN }
    if (isInteger(value)) return { value: String(checkInteger(value)), flags: INTEGER }
    if (typeof value === "number") return { value: String(value), flags: FLOAT }
    return serializer === "json"
      ? { value: PhpJson.write(value), flags: JSON_TEXT }
      : { value: Serialized.write(value), flags: SERIALIZED }
  }
})
