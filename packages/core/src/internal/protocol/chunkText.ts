import type { TextView } from "../support/bytes.ts"

/** Small, because a V8 substring shares memory with its source: a value that is kept keeps its whole window alive. */
const WINDOW_BYTES = 2048
const MAX_WINDOWED_BYTES = 512

/**
 * Decodes the values in one chunk to strings. A call to the decoder costs more than decoding a small value, so a window
 * of the chunk is decoded at once, and small values are substrings of it.
 */
export class ChunkText {
  readonly #view: TextView
  readonly #length: number
  #window = ""
  #windowStart = 0
  #usesWindows = true

  constructor(view: TextView, length: number) {
    this.#view = view
    this.#length = length
  }

  /** Ranges must be read in ascending order. Returns `undefined` if the bytes may be invalid UTF-8. */
  read(start: number, end: number): string | undefined {
    if (this.#usesWindows && end - start <= MAX_WINDOWED_BYTES && end > this.#windowStart + this.#window.length) {
      const windowEnd = Math.min(start + WINDOW_BYTES, this.#length)
      const text = this.#decode(start, windowEnd)
      // Byte offsets equal string offsets only in ASCII. Any other byte ends the use of windows for this chunk.
      this.#usesWindows = text?.length === windowEnd - start
      this.#window = this.#usesWindows ? text! : ""
      this.#windowStart = start
    }
    return end <= this.#windowStart + this.#window.length
      ? this.#window.substring(start - this.#windowStart, end - this.#windowStart)
      : this.#decode(start, end)
  }

  #decode(start: number, end: number): string | undefined {
    const text = this.#view.read(start, end)
    // Invalid bytes decode to U+FFFD. Only the codec's strict decoder can tell them from a real U+FFFD.
    return text.includes("\ufffd") ? undefined : text
  }
}
