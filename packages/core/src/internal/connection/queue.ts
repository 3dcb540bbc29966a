import type { Call } from "../backend/call.ts"
import type { Request } from "../protocol/protocol.ts"

/** A call that has entered a queue. */
export interface QueuedCall extends Call {
  request: Request
}

/** This many empty slots are tolerated before the array is compacted. */
const SLACK = 256

/**
 * One server's calls, oldest first. The slots are laid out as `[empty | sent | empty | unsent]`. The array is replaced
 * often, because V8 stores new objects more cheaply in a young array than in a long-lived ring buffer or list.
 */
export class CallQueue {
  #slots: Array<QueuedCall | undefined> = []
  #sentStart = 0
  #sentEnd = 0
  #unsentStart = 0
  valueBytes = 0

  get sentCount(): number {
    return this.#sentEnd - this.#sentStart
  }

  get size(): number {
    return this.sentCount + this.#slots.length - this.#unsentStart
  }

  get firstUnsent(): QueuedCall | undefined {
    return this.#unsentStart < this.#slots.length ? this.#slots[this.#unsentStart] : undefined
  }

  sentAt(position: number): QueuedCall | undefined {
    return position < this.sentCount ? this.#slots[this.#sentStart + position] : undefined
  }

  push(call: QueuedCall): void {
    if (this.#slots.length > 2 * this.size + SLACK) this.#compact(0)
    this.#slots.push(call)
    this.valueBytes += call.valueBytes
  }

  /** Moves the first unsent call to the end of the sent ones. */
  markSent(): void {
    const slots = this.#slots
    const call = slots[this.#unsentStart]
    slots[this.#unsentStart++] = undefined
    slots[this.#sentEnd++] = call
  }

  /** Adds a call as already sent, ahead of all the unsent ones. */
  insertSent(call: QueuedCall): void {
    if (this.#sentEnd === this.#unsentStart) this.#compact(1)
    this.#slots[this.#sentEnd++] = call
    this.valueBytes += call.valueBytes
  }

  shiftSent(): QueuedCall {
    return this.#remove(this.#sentStart++)
  }

  shiftUnsent(): QueuedCall {
    return this.#remove(this.#unsentStart++)
  }

  #remove(slot: number): QueuedCall {
    const call = this.#slots[slot]!
    this.#slots[slot] = undefined
    this.valueBytes -= call.valueBytes
    return call
  }

  /** Leaves `gap` empty slots between the sent and the unsent. */
  #compact(gap: number): void {
    const sent = this.#slots.slice(this.#sentStart, this.#sentEnd)
    this.#slots = sent.concat(Array.from({ length: gap }), this.#slots.slice(this.#unsentStart))
    this.#sentStart = 0
    this.#sentEnd = sent.length
    this.#unsentStart = sent.length + gap
  }
}
