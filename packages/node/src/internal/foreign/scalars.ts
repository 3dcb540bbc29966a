/** Conversions between stored bytes and text or numbers. */
import { Buffer, isUtf8 } from "node:buffer"

const encoder = new TextEncoder()

const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)

export const toBytes = (text: string): Uint8Array => encoder.encode(text)

export const toText = (bytes: Uint8Array): string => {
  if (!isUtf8(bytes)) throw new Error("it has bytes that are not UTF-8 where text is expected")
  return asBuffer(bytes).toString()
}

/** One character for each byte. */
export const toLatin1 = (bytes: Uint8Array): string => asBuffer(bytes).toString("latin1")

export const fromLatin1 = (text: string): Uint8Array => new Uint8Array(Buffer.from(text, "latin1"))

export const textOrBytes = (bytes: Uint8Array): string | Uint8Array =>
  isUtf8(bytes) ? asBuffer(bytes).toString() : bytes

/** An integer is a number where that is exact, and otherwise a bigint. */
export const numberOrBigInt = (integer: string | bigint): number | bigint =>
  Number.isSafeInteger(Number(integer)) ? Number(integer) : BigInt(integer)

// Trailing spaces are allowed, as memcached pads a counter when `decr` makes it shorter.
export const INTEGER = /^-?\d+ *$/
export const FLOAT = /^(-?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?|-?Infinity|NaN) *$/

export const toInteger = (bytes: Uint8Array): number | bigint => {
  const text = toLatin1(bytes)
  if (!INTEGER.test(text)) throw new Error("its flags say that it is an integer, but it is not")
  return numberOrBigInt(text)
}

export const toFloat = (bytes: Uint8Array): number => {
  const text = toLatin1(bytes)
  if (!FLOAT.test(text)) throw new Error("its flags say that it is a number, but it is not")
  return Number(text)
}

export const isInteger = (value: unknown): value is number | bigint =>
  typeof value === "bigint" || Number.isSafeInteger(value)
