/** Allocates values and converts text with Node's `Buffer`, which is faster than the standard APIs. */
import type { Bytes } from "@effect-memcached/core/Cluster"
import { Buffer } from "node:buffer"
import WorkerThreads from "node:worker_threads"

/** V8 keeps arrays up to this size on its heap, where they are cheap. */
const MAX_ON_HEAP_BYTES = 64
const MAX_POOLED_BYTES = 512
const POOL_BYTES = 4096
/** From this size on, it pays to skip filling the memory with zeros. */
const MIN_UNCLEARED_BYTES = 16 * 1024

let pool = new ArrayBuffer(0)
let poolUsed = 0
let canMarkUntransferable = true

const renewPool = (): void => {
  pool = new ArrayBuffer(POOL_BYTES)
  poolUsed = 0
  try {
    // Transferring one value to a worker would detach the pool, and so empty other callers' values.
    if (canMarkUntransferable) WorkerThreads.markAsUntransferable(pool)
  } catch {
    // A platform that imitates Node may have a stub that throws.
    canMarkUntransferable = false
  }
}

/** Small values share a pooled `ArrayBuffer`, because allocating one costs more than the rest of the call. */
const allocate = (size: number): Uint8Array => {
  if (size >= MIN_UNCLEARED_BYTES) return new Uint8Array(Buffer.allocUnsafeSlow(size).buffer, 0, size)
  if (size <= MAX_ON_HEAP_BYTES || size > MAX_POOLED_BYTES) return new Uint8Array(size)
  // Also true if the pool has been detached, because its length is then 0.
  if (poolUsed + size > pool.byteLength) renewPool()
  const bytes = new Uint8Array(pool, poolUsed, size)
  // Aligned, so that a codec can lay any typed array over the value.
  poolUsed += (size + 7) & ~7
  return bytes
}

export const nodeBytes: Bytes = {
  allocate,
  byteLength: (text) => Buffer.byteLength(text),
  viewOf: ({ buffer, byteOffset, length }) => {
    const view = Buffer.from(buffer, byteOffset, length)
    return {
      read: (start, end) => view.toString(undefined, start, end),
      write: (text, offset) => view.write(text, offset)
    }
  }
}
