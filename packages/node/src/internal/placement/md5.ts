/** MD5 (RFC 1321) for keys. For text this short, the call into OpenSSL costs more than the hash. */
import { hash } from "node:crypto"

const BLOCK_BYTES = 64

/** A block also holds the end marker and the length. */
const LONGEST_IN_ONE_BLOCK = BLOCK_BYTES - 9

const SINES = Int32Array.from({ length: 64 }, (_, step) => Math.abs(Math.sin(step + 1)) * 2 ** 32)
const block = new Int32Array(BLOCK_BYTES / 4)

const turn = (sum: number, step: number, word: number, bits: number, previous: number): number => {
  const mixed = (sum + SINES[step]! + block[word & 15]!) | 0
  return (((mixed << bits) | (mixed >>> (32 - bits))) + previous) | 0
}

const firstWordOfBlock = (): number => {
  let a = 0x67452301
  let b = 0xefcdab89 | 0
  let c = 0x98badcfe | 0
  let d = 0x10325476
  for (let i = 0; i < 16; i += 4) {
    a = turn(a + (d ^ (b & (c ^ d))), i, i, 7, b)
    d = turn(d + (c ^ (a & (b ^ c))), i + 1, i + 1, 12, a)
    c = turn(c + (b ^ (d & (a ^ b))), i + 2, i + 2, 17, d)
    b = turn(b + (a ^ (c & (d ^ a))), i + 3, i + 3, 22, c)
  }
  for (let i = 16; i < 32; i += 4) {
    a = turn(a + (c ^ (d & (b ^ c))), i, 5 * i + 1, 5, b)
    d = turn(d + (b ^ (c & (a ^ b))), i + 1, 5 * i + 6, 9, a)
    c = turn(c + (a ^ (b & (d ^ a))), i + 2, 5 * i + 11, 14, d)
    b = turn(b + (d ^ (a & (c ^ d))), i + 3, 5 * i, 20, c)
  }
  for (let i = 32; i < 48; i += 4) {
    a = turn(a + (b ^ c ^ d), i, 3 * i + 5, 4, b)
    d = turn(d + (a ^ b ^ c), i + 1, 3 * i + 8, 11, a)
    c = turn(c + (d ^ a ^ b), i + 2, 3 * i + 11, 16, d)
    b = turn(b + (c ^ d ^ a), i + 3, 3 * i + 14, 23, c)
  }
  for (let i = 48; i < 64; i += 4) {
    a = turn(a + (c ^ (b | ~d)), i, 7 * i, 6, b)
    d = turn(d + (b ^ (a | ~c)), i + 1, 7 * i + 7, 10, a)
    c = turn(c + (a ^ (d | ~b)), i + 2, 7 * i + 14, 15, d)
    b = turn(b + (d ^ (c | ~a)), i + 3, 7 * i + 5, 21, c)
  }
  return (a + 0x67452301) >>> 0
}

/** False for text that is too long, or not ASCII. */
const fillBlock = (text: string): boolean => {
  const { length } = text
  if (length > LONGEST_IN_ONE_BLOCK) return false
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

/** The first of them. */
export const md5 = (key: string): number =>
  fillBlock(key) ? firstWordOfBlock() : wordAt(hash("md5", key, "binary"), 0)
