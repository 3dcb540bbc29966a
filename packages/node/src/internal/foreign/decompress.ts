/** Decompression of zlib and FastLZ data, with a bound on the size of the result. */
import * as Zlib from "node:zlib"

export const tooLarge = (limit: number): Error =>
  new Error(`it holds over ${limit} bytes uncompressed. Raise the codec's \`maxInflatedSize\``)

/** Stops as soon as the result passes the limit. */
export const decompressZlib = (stream: Uint8Array, limit: number): Uint8Array => {
  try {
    // A copy, as zlib's result is a view of a larger buffer.
    return new Uint8Array(Zlib.inflateSync(stream, { maxOutputLength: limit }))
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException
    throw code === "ERR_BUFFER_TOO_LARGE"
      ? tooLarge(limit)
      : new Error(`its zlib data is damaged (${message})`, { cause })
  }
}

/** At FastLZ's level 2, this distance means that two more bytes are to be added to it. */
const MAX_NEAR_DISTANCE = 8191

const damaged = (): Error => new Error("its FastLZ data is damaged")

/**
 * Reads one block, of level 1 or 2, which must give exactly `size` bytes. A block is a series of literals, which are
 * copied from the input, and matches, which are copied from earlier output. Each starts with a control byte.
 */
export const decompressFastLz = (block: Uint8Array, size: number): Uint8Array => {
  const output = new Uint8Array(size)
  let read = 0
  let written = 0

  const next = (): number => {
    if (read >= block.length) throw damaged()
    return block[read++]!
  }

  const copyLiterals = (length: number): void => {
    if (read + length > block.length || written + length > size) throw damaged()
    for (let i = 0; i < length; i++) output[written++] = block[read++]!
  }

  const copyMatch = (control: number, level: number): void => {
    let length = (control >> 5) + 2
    if (control >> 5 === 7) {
      let more: number
      do {
        more = next()
        length += more
      } while (level === 2 && more === 255)
    }
    let distance = ((control & 31) << 8) + next()
    if (level === 2 && distance === MAX_NEAR_DISTANCE) distance += (next() << 8) + next()
    let from = written - distance - 1
    if (from < 0 || written + length > size) throw damaged()
    // Byte by byte, as a match may repeat what it has just written.
    for (let i = 0; i < length; i++) output[written++] = output[from++]!
  }

  // The first byte holds the level where others hold a match's length, so a block starts with literals.
  const first = next()
  const level = (first >> 5) + 1
  if (level > 2) throw damaged()
  copyLiterals((first & 31) + 1)
  while (read < block.length) {
    const control = next()
    if (control < 32) copyLiterals(control + 1)
    else copyMatch(control, level)
  }
  if (written !== size) throw damaged()
  return output
}
