import type { Bytes } from "@effect-memcached/core/Cluster"
import { Buffer } from "node:buffer"
import WorkerThreads from "node:worker_threads"

/** V8 keeps arrays up to this size on its heap, where they are cheap. */
const LARGEST_ON_HEAP = 64
const LARGEST_POOLED = 512
const POOL_BYTES = 4096
const SMALLEST_UNCLEARED = 16 * 1024

let pool = new ArrayBuffer(0)
let poolUsed = 0
let canMark = true

const renewPool = (): void => {
  pool = new ArrayBuffer(POOL_BYTES)
  poolUsed = 0
  try {
    // Transferring one value would empty its neighbours, which are other callers'.
    if (canMark) WorkerThreads.markAsUntransferable(pool)
  } catch {
    // A platform that imitates Node may have a stub that throws.
    canMark = false
  }
}

/** An `ArrayBuffer` of its own costs a small value more than the rest of its call, so small values share one. */
const allocate = (size: number): Uint8Array => {
  if (size >= SMALLEST_UNCLEARED) return new Uint8Array(Buffer.allocUnsafeSlow(size).buffer, 0, size)
  if (size <= LARGEST_ON_HEAP || size > LARGEST_POOLED) return new Uint8Array(size)
  // Also true once somebody has detached the pool, whose length is then 0.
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
