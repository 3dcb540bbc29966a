import type { Payload } from "../../Command.ts"
import { type Bytes, standardBytes, type TextView } from "../support/bytes.ts"
import * as Utf8 from "../support/utf8.ts"

const BUFFER_BYTES = 64 * 1024

/** From this size on, handing a value to the socket as its own chunk beats copying it. */
const OWN_CHUNK_BYTES = 16 * 1024

/** Up to this length, a loop is faster than a call into the encoder. */
const MAX_LOOPED_LENGTH = 24
const MAX_BYTES_PER_CODE_UNIT = 3

/** Up to eight ASCII characters, packed in advance so that they can be written as two 32-bit words. */
export interface Literal {
  readonly head: number
  readonly tail: number
  readonly length: number
}

const wordAt = (text: string, at: number): number =>
  text.charCodeAt(at) |
  (text.charCodeAt(at + 1) << 8) |
  (text.charCodeAt(at + 2) << 16) |
  (text.charCodeAt(at + 3) << 24)

export const literal = (text: string): Literal => ({
  head: wordAt(text, 0),
  tail: wordAt(text, 4),
  length: text.length
})

/** Buffers encoded requests. Bytes that `take` has returned are never overwritten, as a socket may still hold them. */
export class Output {
  #buffer = new Uint8Array(0)
  #words = new DataView(this.#buffer.buffer)
  readonly #bytes: Bytes
  #view: TextView
  #start = 0
  #end = 0
  #chunks: Array<Uint8Array> = []
  #chunkBytes = 0

  constructor(bytes = standardBytes) {
    this.#bytes = bytes
    this.#view = bytes.viewOf(this.#buffer)
  }

  sizeOf(payload: Payload): number {
    return typeof payload === "string" ? this.#bytes.byteLength(payload) : payload.length
  }

  get size(): number {
    return this.#chunkBytes + this.#end - this.#start
  }

  /** Removes and returns at most `limit` bytes. The rest stay buffered. */
  take(limit = Infinity): Array<Uint8Array> {
    this.#cut()
    const chunks = this.#chunks
    let excess = this.#chunkBytes - limit
    this.#chunks = []
    this.#chunkBytes = 0
    // Put back what is over the limit, starting from the end.
    while (excess > 0) {
      const last = chunks.pop()!
      const keptBytes = Math.min(last.length, excess)
      if (keptBytes < last.length) chunks.push(last.subarray(0, -keptBytes))
      this.#chunks.unshift(last.subarray(-keptBytes))
      this.#chunkBytes += keptBytes
      excess -= keptBytes
    }
    return chunks
  }

  /** Always writes eight bytes. Those past the literal's end are overwritten by the next write, or never sent. */
  literal({ head, length, tail }: Literal): this {
    this.#reserve(8)
    this.#words.setInt32(this.#end, head, true)
    this.#words.setInt32(this.#end + 4, tail, true)
    this.#end += length
    return this
  }

  text(text: string): this {
    this.#reserve(text.length * MAX_BYTES_PER_CODE_UNIT)
    this.#end +=
      text.length <= MAX_LOOPED_LENGTH && this.#copyAscii(text) ? text.length : this.#view.write(text, this.#end)
    return this
  }

  /** An unsigned 32-bit number in decimal. */
  decimal(value: number): this {
    this.#reserve(10)
    const buffer = this.#buffer
    const start = this.#end
    let rest = value >>> 0
    const digits = rest < 10 ? 1 : rest < 100 ? 2 : rest < 1000 ? 3 : String(rest).length
    for (let at = start + digits - 1; at >= start; at--) {
      buffer[at] = 0x30 + (rest % 10)
      rest = (rest / 10) >>> 0
    }
    this.#end = start + digits
    return this
  }

  /** `size` is the payload's length in bytes. */
  payload(payload: Payload, size: number): this {
    if (size >= OWN_CHUNK_BYTES) {
      this.#cut()
      this.#push(Utf8.toBytes(payload))
      return this
    }
    this.#reserve(size)
    if (typeof payload === "string") this.#view.write(payload, this.#end)
    else this.#buffer.set(payload, this.#end)
    this.#end += size
    return this
  }

  /** A big-endian number of up to four bytes. */
  unsigned(value: number, width: number): this {
    this.#reserve(width)
    for (let shift = (width - 1) * 8; shift >= 0; shift -= 8) this.#buffer[this.#end++] = value >>> shift
    return this
  }

  unsigned64(value: bigint): this {
    return this.unsigned(Number(value >> 32n), 4).unsigned(Number(value & 0xffff_ffffn), 4)
  }

  /** Returns false if the text is not all ASCII. */
  #copyAscii(text: string): boolean {
    const buffer = this.#buffer
    for (let i = 0, at = this.#end; i < text.length; i++) {
      const unit = text.charCodeAt(i)
      if (unit >= 0x80) return false
      buffer[at++] = unit
    }
    return true
  }

  #reserve(bytes: number): void {
    if (this.#end + bytes > this.#buffer.length) this.#renew(bytes)
  }

  #renew(bytes: number): void {
    this.#cut()
    this.#buffer = new Uint8Array(Math.max(BUFFER_BYTES, bytes))
    this.#words = new DataView(this.#buffer.buffer)
    this.#view = this.#bytes.viewOf(this.#buffer)
    this.#start = this.#end = 0
  }

  /** Moves the bytes written to the buffer since the last cut into `#chunks`. */
  #cut(): void {
    if (this.#end > this.#start) this.#push(this.#buffer.subarray(this.#start, this.#end))
    this.#start = this.#end
  }

  #push(chunk: Uint8Array): void {
    this.#chunks.push(chunk)
    this.#chunkBytes += chunk.length
  }
}
