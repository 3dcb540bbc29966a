import type { TextView } from "../support/bytes.ts"

/** V8 cuts a substring without copying, so a kept value keeps its window alive. That is what bounds the window. */
const WINDOW_BYTES = 2048
const MAX_WINDOWED_BYTES = 512

/** Makes strings of parts of a chunk. A call into the decoder costs more than a small value's bytes, so one serves many. */
export class ChunkText {
  readonly #view: TextView
  readonly #length: number
  #window = ""
  #windowStart = 0
  #isAscii = true

  constructor(view: TextView, length: number) {
    this.#view = view
    this.#length = length
  }

  /** Parts must be asked for in order. Undefined leaves the part to the strict decoder. */
  read(start: number, end: number): string | undefined {
    if (this.#isAscii && end - start <= MAX_WINDOWED_BYTES && end > this.#windowStart + this.#window.length) {
      const windowEnd = Math.min(start + WINDOW_BYTES, this.#length)
      const text = this.#decode(start, windowEnd)
      // Only in ASCII is a byte's offset also its character's.
      this.#isAscii = text?.length === windowEnd - start
      this.#window = this.#isAscii ? text! : ""
      this.#windowStart = start
    }
    return end <= this.#windowStart + this.#window.length
      ? this.#window.substring(start - this.#windowStart, end - this.#windowStart)
      : this.#decode(start, end)
  }

  #decode(start: number, end: number): string | undefined {
    const text = this.#view.read(start, end)
    // Invalid bytes come out as U+FFFD, which only the strict decoder can tell from a real one.
    return text.includes("\ufffd") ? undefined : text
  }
}
