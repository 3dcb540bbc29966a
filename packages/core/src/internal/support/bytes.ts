import * as Utf8 from "./utf8.ts"

/** UTF-8 in a stretch of memory. */
export interface TextView {
  /** Invalid bytes come out as U+FFFD, and a byte-order mark is kept. */
  read(start: number, end: number): string
  /** Gives the number of bytes written. There is always room. */
  write(text: string, offset: number): number
}

/** A platform's own ways with bytes, where they beat the standard's. */
export interface Bytes {
  /** Room that the caller fills completely, aligned to 8 bytes. Transferring it must not harm other values. */
  allocate(size: number): Uint8Array
  /** The size of text as UTF-8. */
  byteLength(text: string): number
  viewOf(bytes: Uint8Array): TextView
}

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
const LARGEST_ON_HEAP = 64
const LARGEST_POOLED = 512
const POOL_BYTES = 4096

let pool = new ArrayBuffer(0)
let poolUsed = 0

/** For a value on its way out. An `ArrayBuffer` of its own costs a small one more than the rest of its call. */
export const copyOf = (bytes: Uint8Array): Uint8Array => {
  const size = bytes.length
  if (size <= LARGEST_ON_HEAP || size > LARGEST_POOLED) return new Uint8Array(bytes)
  if (poolUsed + size > pool.byteLength) {
    pool = new ArrayBuffer(POOL_BYTES)
    poolUsed = 0
  }
  const copy = new Uint8Array(pool, poolUsed, size)
  poolUsed += size
  copy.set(bytes)
  return copy
}
