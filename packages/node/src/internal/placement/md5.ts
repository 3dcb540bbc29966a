/** MD5 (RFC 1321) for keys. For text this short, the call into OpenSSL costs more than the hash. */
import { hash } from "node:crypto"

const BLOCK_BYTES = 64

/** The most text that fits in one block, beside the end marker and the length. */
const MAX_TEXT_BYTES = BLOCK_BYTES - 9

const SINES = Int32Array.from({ length: 64 }, (_, step) => Math.abs(Math.sin(step + 1)) * 2 ** 32)
const block = new Int32Array(BLOCK_BYTES / 4)

/** Hashes `block`. The steps are unrolled, because V8 does not inline sixteen calls of a helper. */
const firstDigestWord = (): number => {
  let a = 0x67452301
  let b = 0xefcdab89 | 0
  let c = 0x98badcfe | 0
  let d = 0x10325476
  for (let i = 0; i < 16; i += 4) {
    a = (a + SINES[i]! + block[i]! + (d ^ (b & (c ^ d)))) | 0
    a = (((a << 7) | (a >>> 25)) + b) | 0
    d = (d + SINES[i + 1]! + block[i + 1]! + (c ^ (a & (b ^ c)))) | 0
    d = (((d << 12) | (d >>> 20)) + a) | 0
    c = (c + SINES[i + 2]! + block[i + 2]! + (b ^ (d & (a ^ b)))) | 0
    c = (((c << 17) | (c >>> 15)) + d) | 0
    b = (b + SINES[i + 3]! + block[i + 3]! + (a ^ (c & (d ^ a)))) | 0
    b = (((b << 22) | (b >>> 10)) + c) | 0
  }
  for (let i = 16; i < 32; i += 4) {
    a = (a + SINES[i]! + block[(5 * i + 1) & 15]! + (c ^ (d & (b ^ c)))) | 0
    a = (((a << 5) | (a >>> 27)) + b) | 0
    d = (d + SINES[i + 1]! + block[(5 * i + 6) & 15]! + (b ^ (c & (a ^ b)))) | 0
    d = (((d << 9) | (d >>> 23)) + a) | 0
    c = (c + SINES[i + 2]! + block[(5 * i + 11) & 15]! + (a ^ (b & (d ^ a)))) | 0
    c = (((c << 14) | (c >>> 18)) + d) | 0
    b = (b + SINES[i + 3]! + block[(5 * i) & 15]! + (d ^ (a & (c ^ d)))) | 0
    b = (((b << 20) | (b >>> 12)) + c) | 0
  }
  for (let i = 32; i < 48; i += 4) {
    a = (a + SINES[i]! + block[(3 * i + 5) & 15]! + (b ^ c ^ d)) | 0
    a = (((a << 4) | (a >>> 28)) + b) | 0
    d = (d + SINES[i + 1]! + block[(3 * i + 8) & 15]! + (a ^ b ^ c)) | 0
    d = (((d << 11) | (d >>> 21)) + a) | 0
    c = (c + SINES[i + 2]! + block[(3 * i + 11) & 15]! + (d ^ a ^ b)) | 0
    c = (((c << 16) | (c >>> 16)) + d) | 0
    b = (b + SINES[i + 3]! + block[(3 * i + 14) & 15]! + (c ^ d ^ a)) | 0
    b = (((b << 23) | (b >>> 9)) + c) | 0
  }
  for (let i = 48; i < 64; i += 4) {
    a = (a + SINES[i]! + block[(7 * i) & 15]! + (c ^ (b | ~d))) | 0
    a = (((a << 6) | (a >>> 26)) + b) | 0
    d = (d + SINES[i + 1]! + block[(7 * i + 7) & 15]! + (b ^ (a | ~c))) | 0
    d = (((d << 10) | (d >>> 22)) + a) | 0
    c = (c + SINES[i + 2]! + block[(7 * i + 14) & 15]! + (a ^ (d | ~b))) | 0
    c = (((c << 15) | (c >>> 17)) + d) | 0
    b = (b + SINES[i + 3]! + block[(7 * i + 5) & 15]! + (d ^ (c | ~a))) | 0
    b = (((b << 21) | (b >>> 11)) + c) | 0
  }
  return (a + 0x67452301) >>> 0
}

/** Writes the padded text to `block`. Returns false if it is too long or not ASCII. */
const fillBlock = (text: string): boolean => {
  const { length } = text
  if (length > MAX_TEXT_BYTES) return false
  for (let i = 0; i < block.length; i++) block[i] = 0
  let allBits = 0
  for (let i = 0; i < length; i++) {
    const code = text.charCodeAt(i)
    allBits |= code
    block[i >> 2]! |= code << (8 * (i & 3))
  }
  block[length >> 2]! |= 0x80 << (8 * (length & 3))
  block[14] = 8 * length
  return allBits < 0x80
}

const wordAt = (digest: string, at: number): number =>
  (digest.charCodeAt(at) |
    (digest.charCodeAt(at + 1) << 8) |
    (digest.charCodeAt(at + 2) << 16) |
    (digest.charCodeAt(at + 3) << 24)) >>>
  0

/** The four little-endian words of a text's MD5. Latin-1 output spares the allocation of a Buffer. */
export const md5Words = (text: string): ReadonlyArray<number> => {
  const digest = hash("md5", text, "binary")
  return [0, 4, 8, 12].map((at) => wordAt(digest, at))
}

/** The first little-endian word of a key's MD5. */
export const md5 = (key: string): number => (fillBlock(key) ? firstDigestWord() : wordAt(hash("md5", key, "binary"), 0))
