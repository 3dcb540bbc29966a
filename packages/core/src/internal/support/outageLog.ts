import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import { monotonicMillis } from "./time.ts"

/** A fault after this much quiet starts a new outage. */
const QUIET_MILLIS = 60_000

/** Logs the 1st, 10th, 100th and so on of each reason's faults, so that an outage takes a few lines. */
export class OutageLog {
  readonly #what: string
  readonly #outages = new Map<string, { count: number; nextLogged: number; lastAt: number }>()

  /** `what` is a sentence that says how the client copes. */
  constructor(what: string) {
    this.#what = what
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
      return Effect.logWarning(outage.count === 1 ? this.#what : `${this.#what} (${outage.count} times so far)`, detail)
    })
  }
}
