import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import type { Request } from "../protocol/protocol.ts"
import type { Outcome } from "./replies.ts"

export interface Observer {
  observe(outcome: Outcome, elapsedMillis: number): void
}

/** The calls of one event-loop turn share one reading of the clock, taken when the turn ends. */
export interface Turn {
  /** Infinite until then. */
  endedAt: number
}

/**
 * One command's wait for its outcome. Every object costs a waiting call a cache miss, so this one is three things: the
 * caller's callback, the entry in a connection's queue, and the effect that `Effect.callback` runs on interruption.
 */
export abstract class Call extends Effectable.Class<void> {
  /** Once true, it is not sent. If it has been, it keeps its place, so that later replies still line up. */
  declare isAbandoned: boolean
  /** Set by the telemetry filter, to be shown the outcome. */
  declare observer: Observer | undefined
  /** Set on entering a queue, as are the next two. */
  declare request: Request
  declare turn: Turn
  /** Its share of the limit on queued bytes. */
  declare weight: number

  // V8 does not inline the constructor of a middle class that has field initializers.
  constructor() {
    super()
    this.isAbandoned = false
    this.observer = undefined
    this.request = this.turn = undefined!
    this.weight = 0
  }

  /** Called exactly once, unless the call was abandoned unsent. The time comes from its turn and its reply's chunk. */
  abstract settle(outcome: Outcome, elapsedMillis: number): void

  asEffect(): Effect.Effect<void> {
    this.isAbandoned = true
    return Effect.void
  }
}
