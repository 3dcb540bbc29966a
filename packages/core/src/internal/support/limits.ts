import * as Utf8 from "./utf8.ts"

export const MAX_KEY_BYTES = 250
export const MAX_U32 = 0xffff_ffff
export const MAX_U64 = 0xffff_ffff_ffff_ffffn

export const DEFAULT_ITEM_SIZE = 1024 * 1024

/** The range of memcached's `-I`. */
export const MIN_ITEM_SIZE = 1024
export const MAX_ITEM_SIZE = 1024 * 1024 * 1024

/** What memcached's item header, token, flags and terminators take from the item size. */
export const ITEM_OVERHEAD = 63

/** The default of `maxPendingBytes`, and the bound on the values that wait to be compressed. */
export const DEFAULT_PENDING_BYTES = 128 * 1024 * 1024

export const maxValueBytes = (itemSize: number, key: string): number => itemSize - ITEM_OVERHEAD - Utf8.byteLength(key)

/** A quick check that avoids counting the bytes of most values. A UTF-16 code unit takes at most three bytes. */
export const surelyFits = (itemSize: number, value: Uint8Array | string): boolean =>
  value.length * 3 + ITEM_OVERHEAD + MAX_KEY_BYTES <= itemSize

export const CAS_DISABLED = "The server has CAS disabled, or has none. Start memcached without -C."
