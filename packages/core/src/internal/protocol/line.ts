import { MAX_U64 } from "../support/limits.ts"
import { ProtocolViolation } from "./fault.ts"

const SPACE = 0x20
const lenient = new TextDecoder("utf-8", { ignoreBOM: true })

/** A cursor over one reply line, without its CRLF. It reads the socket's buffer in place. */
export class Line {
  #bytes: Uint8Array = new Uint8Array(0)
  #start = 0
  #at = 0
  #end = 0

  reset(bytes: Uint8Array, start: number, end: number): void {
    this.#bytes = bytes
    this.#start = this.#at = start
    this.#end = end
  }

  get isDone(): boolean {
    return this.#at >= this.#end
  }

  /** Moves past the next word if it is this ASCII one. */
  accept(word: string): boolean {
    const after = this.#at + word.length
    if (after > this.#end || (after < this.#end && this.#bytes[after] !== SPACE)) return false
    for (let i = 0; i < word.length; i++) if (this.#bytes[this.#at + i] !== word.charCodeAt(i)) return false
    this.#moveTo(after)
    return true
  }

  /** Consumes the letter that starts a meta flag. */
  letter(): number {
    return this.#bytes[this.#at++]!
  }

  skipWord(): void {
    this.#moveTo(this.#wordEnd())
  }

  word(): string {
    const word = lenient.decode(this.#bytes.subarray(this.#at, this.#wordEnd()))
    this.skipWord()
    return word
  }

  rest(): string {
    return lenient.decode(this.#bytes.subarray(this.#at, this.#end))
  }

  get atDigit(): boolean {
    return !this.isDone && this.#bytes[this.#at]! >= 0x30 && this.#bytes[this.#at]! <= 0x39
  }

  /** Consumes a decimal number, and throws if there is none or it is over `max`. Exact up to 2^53. */
  number(max: number): number {
    const bytes = this.#bytes
    let value = 0
    let at = this.#at
    for (const end = this.#end; at < end; at++) {
      const digit = bytes[at]! - 0x30
      if (digit < 0 || digit > 9) break
      value = value * 10 + digit
    }
    if (at === this.#at || value > max || (at < this.#end && bytes[at] !== SPACE)) throw this.unexpected()
    this.#moveTo(at)
    return value
  }

  unsigned64(): bigint {
    const start = this.#at
    const rounded = this.number(2 ** 64)
    if (Number.isSafeInteger(rounded)) return BigInt(rounded)
    this.#at = start
    const exact = BigInt(this.word())
    if (exact > MAX_U64) throw this.unexpected()
    return exact
  }

  /** Quotes the first word only: the rest could hold a key or a value. */
  unexpected(): ProtocolViolation {
    this.#at = this.#start
    const first = this.word()
      .slice(0, 12)
      .replace(/[^!-~]/g, "?")
    return new ProtocolViolation(
      `A line that starts with "${first}" does not answer the command. Is this a memcached port?`
    )
  }

  #wordEnd(): number {
    let at = this.#at
    while (at < this.#end && this.#bytes[at] !== SPACE) at++
    return at
  }

  #moveTo(position: number): void {
    let at = position
    while (at < this.#end && this.#bytes[at] === SPACE) at++
    this.#at = at
  }
}
