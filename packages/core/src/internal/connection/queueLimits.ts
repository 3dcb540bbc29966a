import * as MemcachedError from "../../MemcachedError.ts"
import { carriesValue } from "../backend/commands.ts"
import type { Request } from "../protocol/protocol.ts"
import type { CallQueue } from "./queue.ts"

export interface QueueLimitOptions {
  readonly server: string
  readonly maxPendingCalls: number
  readonly maxPendingBytes: number
}

/** What a request counts towards `maxPendingBytes`. */
export const valueBytesOf = (request: Request): number => (carriesValue(request) ? request.value.length : 0)

/** Limits the calls and bytes that wait for one server, whether in its queue or held back by the sequencer. */
export class QueueLimits {
  readonly #limits: QueueLimitOptions
  readonly #queue: CallQueue
  #heldCalls = 0
  #heldBytes = 0
  #overloaded: MemcachedError.MemcachedError | undefined

  constructor(limits: QueueLimitOptions, queue: CallQueue) {
    this.#limits = limits
    this.#queue = queue
  }

  /** Returns an `Overloaded` error if there is no room. One value may exceed the byte limit if no other is waiting. */
  check(request: Request): MemcachedError.MemcachedError | undefined {
    const { maxPendingBytes, maxPendingCalls, server } = this.#limits
    const valueBytes = valueBytesOf(request)
    const waitingBytes = this.#queue.valueBytes + this.#heldBytes
    const fits = valueBytes === 0 || waitingBytes === 0 || waitingBytes + valueBytes <= maxPendingBytes
    if (fits && this.#queue.size + this.#heldCalls < maxPendingCalls) return undefined
    return (this.#overloaded ??= MemcachedError.make(
      "Overloaded",
      `${maxPendingCalls} commands or ${maxPendingBytes} bytes are already waiting. Send less at once, or raise \`maxPendingCalls\` or \`maxPendingBytes\`.`,
      { server }
    ))
  }

  /** Counts a request that waits outside the queue. */
  reserve(request: Request): void {
    this.#heldCalls++
    this.#heldBytes += valueBytesOf(request)
  }

  release(request: Request): void {
    this.#heldCalls--
    this.#heldBytes -= valueBytesOf(request)
  }
}
