import * as Utf8 from "./utf8.ts"

/** Reads and writes UTF-8 in a byte array. */
export interface TextView {
  /** Invalid bytes come out as U+FFFD, and a byte-order mark is kept. */
  read(start: number, end: number): string
  /** Returns the number of bytes written. The caller guarantees that the text fits. */
  write(text: string, offset: number): number
}

/** Byte operations that a platform can do faster than the standard APIs, as Node does with `Buffer`. */
export interface Bytes {
  /** Memory that the caller overwrites completely, aligned to 8 bytes. Transferring it must not harm other values. */
  allocate(size: number): Uint8Array
  /** The size of text as UTF-8. */
  byteLength(text: string): number
  viewOf(bytes: Uint8Array): TextView
}

/** Also true for bytes from another realm. Under jsdom, a `Buffer` is not `instanceof Uint8Array`. */
export const isBytes = (value: unknown): value is Uint8Array =>
  value instanceof Uint8Array ||
  (ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array")

const lenient = new TextDecoder("utf-8", { ignoreBOM: true })
const encoder = new TextEncoder()

export const standardBytes: Bytes = {
  allocate: (size) => new Uint8Array(size),
  byteLength: Utf8.byteLength,
  viewOf: (bytes) => ({
    read: (start, end) => lenient.decode(bytes.subarray(start, end)),
    write: (text, offset) => encoder.encodeInto(text, bytes.subarray(offset)).written
  })
}

/** V8 keeps arrays up to this size on its heap, where they are cheap. */
const MAX_ON_HEAP_BYTES = 64
const MAX_POOLED_BYTES = 512
const POOL_BYTES = 4096

let pool = new ArrayBuffer(0)
let poolUsed = 0

/**
 * Copies a value that is about to be written. Small copies share a pool, because allocating an `ArrayBuffer` costs more
 * than the rest of the call.
 */
export const copyOf = (bytes: Uint8Array): Uint8Array => {
  const size = bytes.length
  if (size <= MAX_ON_HEAP_BYTES || size > MAX_POOLED_BYTES) return new Uint8Array(bytes)
  if (poolUsed + size > pool.byteLength) {
    pool = new ArrayBuffer(POOL_BYTES)
    poolUsed = 0
  }
  const copy = new Uint8Array(pool, poolUsed, size)
  poolUsed += size
  copy.set(bytes)
  return copy
}
