import * as MemcachedError from "../../MemcachedError.ts"
import { carriesValue } from "../backend/commands.ts"
import type { Request } from "../protocol/protocol.ts"
import type { CallQueue } from "./queue.ts"

export interface QueueLimitOptions {
  readonly server: string
  readonly maxPendingCalls: number
  readonly maxPendingBytes: number
}

/** A request's share of the limit on waiting bytes. */
export const valueBytesOf = (request: Request): number => (carriesValue(request) ? request.value.length : 0)

/** The limits on what may wait for one server, in its queue or held back before it. */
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

  /** The error for a request that there is no room for. */
  check(request: Request): MemcachedError.MemcachedError | undefined {
    const { maxPendingBytes, maxPendingCalls, server } = this.#limits
    const valueBytes = valueBytesOf(request)
    const waiting = this.#queue.valueBytes + this.#heldBytes
    const fits = valueBytes === 0 || waiting === 0 || waiting + valueBytes <= maxPendingBytes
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
