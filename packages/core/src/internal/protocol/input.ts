import { type Bytes, standardBytes } from "../support/bytes.ts"
import { ChunkText } from "./chunkText.ts"
import { ProtocolViolation } from "./fault.ts"
import { Line } from "./line.ts"

const MAX_LINE_BYTES = 8192
const CR = 0x0d
const LF = 0x0a

/**
 * Splits a byte stream into lines and blocks, across chunk boundaries. `line`, `block` and `data` return `undefined` if
 * they need another chunk, and continue on the next call. Anything that outlives a chunk is copied, so the socket may
 * reuse its buffer.
 */
export class Input {
  readonly maxValueBytes: number
  readonly #bytes: Bytes
  #chunk: Uint8Array = new Uint8Array(0)
  #chunkBuffer: ArrayBufferLike = this.#chunk.buffer
  #chunkOffset = 0
  #text: ChunkText | undefined
  #at = 0
  readonly #line = new Line()
  readonly #partialLine = new Uint8Array(MAX_LINE_BYTES)
  #partialLineLength = 0
  #block: Uint8Array | undefined
  #blockBytesRead = 0

  constructor(maxValueBytes: number, bytes = standardBytes) {
    this.#bytes = bytes
    this.maxValueBytes = maxValueBytes
  }

  /** The previous chunk must have been used up. */
  feed(chunk: Uint8Array): void {
    this.#chunk = chunk
    this.#text = undefined
    this.#chunkBuffer = chunk.buffer
    this.#chunkOffset = chunk.byteOffset
    this.#at = 0
  }

  get isEmpty(): boolean {
    return this.#at === this.#chunk.length
  }

  /** For the fast path, which parses the chunk directly with `position` and `skipTo`. */
  get chunk(): Uint8Array {
    return this.#chunk
  }

  get position(): number {
    return this.#at
  }

  /** Whether a line began in an earlier chunk. */
  get isWithinLine(): boolean {
    return this.#partialLineLength > 0
  }

  skipTo(position: number): void {
    this.#at = position
  }

  /** A part of the chunk, copied. */
  bytesOf(start: number, end: number): Uint8Array {
    const copy = this.#bytes.allocate(end - start)
    copy.set(this.#view(start, end - start))
    return copy
  }

  /** A part of the chunk as text, or `undefined` if it may be invalid UTF-8. Read parts in ascending order. */
  textOf(start: number, end: number): string | undefined {
    return (this.#text ??= new ChunkText(this.#bytes.viewOf(this.#chunk), this.#chunk.length)).read(start, end)
  }

  /** The line is valid until the next read. */
  line(): Line | undefined {
    const chunk = this.#chunk
    const start = this.#at
    let end = start
    while (end < chunk.length && chunk[end] !== LF) end++
    if (this.#partialLineLength + end - start > MAX_LINE_BYTES) {
      throw new ProtocolViolation(`A reply line is longer than ${MAX_LINE_BYTES} bytes.`)
    }
    const isComplete = end < chunk.length
    this.#at = isComplete ? end + 1 : end
    if (isComplete && this.#partialLineLength === 0) return this.#endLine(chunk, start, end)

    this.#partialLine.set(chunk.subarray(start, end), this.#partialLineLength)
    const length = this.#partialLineLength + end - start
    this.#partialLineLength = isComplete ? 0 : length
    return isComplete ? this.#endLine(this.#partialLine, 0, length) : undefined
  }

  /** `size` bytes, copied. */
  block(size: number): Uint8Array | undefined {
    return this.#read(size, 0)
  }

  /** `size` bytes, copied, and the CRLF that must follow them. */
  data(size: number): Uint8Array | undefined {
    return this.#read(size, 2)
  }

  /** Throws if a declared length is over the limit, before anything is allocated for it. */
  checkSize(size: number): number {
    if (size <= this.maxValueBytes) return size
    throw new ProtocolViolation(
      `A reply declares ${size} bytes, over the limit of ${this.maxValueBytes}. If the server holds such items, raise \`maxItemSize\`.`
    )
  }

  /** Cheaper than `subarray`. */
  #view(start: number, length: number): Uint8Array {
    return new Uint8Array(this.#chunkBuffer, this.#chunkOffset + start, length)
  }

  #endLine(bytes: Uint8Array, start: number, end: number): Line {
    if (end === start || bytes[end - 1] !== CR) throw new ProtocolViolation("A reply line does not end in CRLF.")
    this.#line.reset(bytes, start, end - 1)
    return this.#line
  }

  #read(size: number, trailer: number): Uint8Array | undefined {
    const chunk = this.#chunk
    const count = Math.min(size - this.#blockBytesRead, chunk.length - this.#at)
    const block = (this.#block ??= this.#bytes.allocate(size))
    if (count > 0) {
      block.set(this.#view(this.#at, count), this.#blockBytesRead)
      this.#at += count
      this.#blockBytesRead += count
    }
    for (; this.#blockBytesRead < size + trailer; this.#blockBytesRead++) {
      if (this.isEmpty) return undefined
      if (chunk[this.#at++] !== (this.#blockBytesRead === size ? CR : LF)) {
        throw new ProtocolViolation("A value is not as long as its reply declares.")
      }
    }
    this.#block = undefined
    this.#blockBytesRead = 0
    return block
  }
}
