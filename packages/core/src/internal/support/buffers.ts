/** Node's view of bytes, whose conversions of text are faster than the standard's. */
export interface NodeView {
  toString(encoding: undefined, start: number, end: number): string
  write(text: string, offset: number): number
}

interface NodeBuffer {
  allocUnsafeSlow(size: number): Uint8Array
  byteLength(text: string): number
  from(buffer: ArrayBufferLike, offset: number, length: number): NodeView
}

/** Undefined on a platform without it, where the standard's functions serve. */
export const nodeBuffer = (globalThis as { readonly Buffer?: NodeBuffer }).Buffer

export const nodeViewOf = (bytes: Uint8Array): NodeView | undefined =>
  nodeBuffer?.from(bytes.buffer, bytes.byteOffset, bytes.length)

interface NodeProcess {
  getBuiltinModule?(name: string): { markAsUntransferable?(buffer: ArrayBuffer): void } | undefined
}

let workerThreads = (globalThis as { readonly process?: NodeProcess }).process?.getBuiltinModule?.("worker_threads")

const markAsUntransferable = (buffer: ArrayBuffer): void => {
  try {
    workerThreads?.markAsUntransferable?.(buffer)
  } catch {
    // A platform that imitates Node may have a stub that throws.
    workerThreads = undefined
  }
}

/** V8 keeps arrays up to this size on its heap, where they are cheap. */
const LARGEST_ON_HEAP = 64
const LARGEST_POOLED = 512
const POOL_BYTES = 4096
const SMALLEST_UNCLEARED = 16 * 1024

let pool = new ArrayBuffer(0)
let poolUsed = 0

/**
 * Room that the caller must fill completely. An `ArrayBuffer` of its own costs a small value more than the rest of its
 * call, so small values share one, as Node's Buffers do.
 */
export const allocate = (size: number): Uint8Array => {
  if (size >= SMALLEST_UNCLEARED && nodeBuffer !== undefined)
    return new Uint8Array(nodeBuffer.allocUnsafeSlow(size).buffer, 0, size)
  if (size <= LARGEST_ON_HEAP || size > LARGEST_POOLED) return new Uint8Array(size)
  // Also true once somebody has detached the pool, whose length is then 0.
  if (poolUsed + size > pool.byteLength) {
    pool = new ArrayBuffer(POOL_BYTES)
    // Transferring one value would empty its neighbours, which are other callers'.
    markAsUntransferable(pool)
    poolUsed = 0
  }
  const bytes = new Uint8Array(pool, poolUsed, size)
  // Aligned, so that a codec can lay any typed array over the value.
  poolUsed += (size + 7) & ~7
  return bytes
}

export const copyOf = (bytes: Uint8Array): Uint8Array => {
  const copy = allocate(bytes.length)
  copy.set(bytes)
  return copy
}
