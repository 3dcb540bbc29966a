import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import { monotonicMillis } from "./time.ts"

/** An error after this long without one starts a new outage. */
const QUIET_MILLIS = 60_000

/** Logs the 1st, 10th, 100th and so on of the errors with each reason, so that an outage takes only a few lines. */
export class OutageLog {
  readonly #message: string
  readonly #outages = new Map<string, { count: number; nextLogged: number; lastAt: number }>()

  /** `message` is the sentence to log, which says what the client does instead. */
  constructor(message: string) {
    this.#message = message
  }

  report(error: MemcachedError): Effect.Effect<void> {
    return this.reportAs(error.reason._tag, error.message)
  }

  reportAs(reason: string, detail: unknown): Effect.Effect<void> {
    return Effect.clockWith((clock) => {
      const now = monotonicMillis(clock)
      const known = this.#outages.get(reason)
      const outage = known && now - known.lastAt < QUIET_MILLIS ? known : { count: 0, nextLogged: 1, lastAt: now }
      this.#outages.set(reason, outage)
      outage.lastAt = now
      if (++outage.count < outage.nextLogged) return Effect.void
      outage.nextLogged *= 10
      return Effect.logWarning(
        outage.count === 1 ? this.#message : `${this.#message} (${outage.count} times so far)`,
        detail
      )
    })
  }
}
