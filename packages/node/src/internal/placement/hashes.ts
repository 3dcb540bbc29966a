// Other clients' variants of well-known hashes. No library has them, because they depend on C's signed `char` or on
// text that is not UTF-8.

const encoder = new TextEncoder()
const keyBytes = new Uint8Array(256)
const signedKeyBytes = new Int8Array(keyBytes.buffer)

/** twemproxy's `fnv1a_64`, which is really 32-bit arithmetic. */
export const twemproxyFnv = (key: string): number => {
  const { written } = encoder.encodeInto(key, keyBytes)
  let h = 0x84222325
  for (let i = 0; i < written; i++) h = Math.imul(h ^ signedKeyBytes[i]!, 0x1b3)
  return h >>> 0
}

/** Jenkins's one-at-a-time hash as libmemcached computes it. */
export const oneAtATime = (key: string): number => {
  const { written } = encoder.encodeInto(key, keyBytes)
  let h = 0
  for (let i = 0; i < written; i++) {
    h = Math.imul(h + signedKeyBytes[i]!, 1025)
    h ^= h >>> 6
  }
  h = Math.imul(h, 9)
  return Math.imul(h ^ (h >>> 11), 32769) >>> 0
}

/** Java's `String.hashCode`, made non-negative as memjs does. */
export const memjsHash = (key: string): number => {
  let h = 0
  for (let i = 0; i < key.length; i++) h = (Math.imul(h, 31) + key.charCodeAt(i)) | 0
  return Math.abs(h)
}

const rotate = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits))
const scramble = (word: number): number => Math.imul(rotate(Math.imul(word, 0xcc9e2d51), 15), 0x1b873593)

/** MurmurHash3 (x86, 32 bits, seed 0) over the low byte of each code point, as in pymemcache. */
export const pymemcacheMurmur = (text: string): number => {
  let h = 0
  let word = 0
  let length = 0
  for (let i = 0; i < text.length; i++) {
    const point = text.codePointAt(i)!
    if (point > 0xffff) i++
    word |= (point & 0xff) << (8 * (length++ % 4))
    if (length % 4 !== 0) continue
    h = (Math.imul(rotate(h ^ scramble(word), 13), 5) + 0xe6546b64) | 0
    word = 0
  }
  h ^= scramble(word) ^ length
  h = Math.imul(h ^ (h >>> 16), 0x85ebca6b)
  h = Math.imul(h ^ (h >>> 13), 0xc2b2ae35)
  return (h ^ (h >>> 16)) >>> 0
}
