import type { Waiter } from "../direct.ts"
import type { Request } from "../protocol/protocol.ts"

/** The calls of one event-loop turn share one reading of the clock, taken when the turn ends. */
export interface Turn {
  /** Infinite until then. */
  endedAt: number
}

export interface Call {
  readonly request: Request
  readonly waiter: Waiter
  readonly index: number
  readonly turn: Turn
  /** Its share of the limit on queued bytes. */
  readonly weight: number
  next: Call | undefined
}

/** A FIFO linked through the calls themselves, so that queueing allocates nothing. */
export class CallQueue {
  first: Call | undefined
  #last: Call | undefined
  size = 0
  weight = 0

  push(call: Call): void {
    if (this.#last === undefined) this.first = call
    else this.#last.next = call
    this.#last = call
    this.size++
    this.weight += call.weight
  }

  shift(): void {
    const call = this.first!
    this.first = call.next
    if (this.first === undefined) this.#last = undefined
    call.next = undefined
    this.size--
    this.weight -= call.weight
  }

  takeAll(): Array<Call> {
    const calls: Array<Call> = []
    for (let call = this.first; call !== undefined; call = this.first) {
      calls.push(call)
      this.shift()
    }
    return calls
  }
}
