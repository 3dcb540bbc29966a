import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import { keepingProcessAlive, isLive, sleepOnRealTimer } from "./time.ts"

/** How long closing waits: twice as long as a contended update retries. A user's function may never finish. */
const CLOSING_MILLIS = 10_000

/** Shorter under a `TestClock`, where work that sleeps would otherwise delay closing for the whole limit. */
const TEST_CLOSING_MILLIS = 50

/** Counts operations of several commands. Closing the scope waits for those already begun, and interrupts none. */
export class PendingWork {
  #begun = 0
  #open = 0
  #closing: { readonly lastId: number; open: number; readonly resume: () => void } | undefined

  static readonly make: Effect.Effect<PendingWork, never, Scope> = Effect.gen(function* () {
    const pendingWork = new PendingWork()
    const millis = isLive(yield* Clock.Clock) ? CLOSING_MILLIS : TEST_CLOSING_MILLIS
    yield* Effect.addFinalizer(() => pendingWork.#drain(millis))
    return pendingWork
  })

  /** Returns a function that must be called exactly once, when the work ends. */
  begin(): () => void {
    const id = ++this.#begun
    this.#open++
    return () => {
      this.#open--
      const closing = this.#closing
      if (closing !== undefined && id <= closing.lastId && --closing.open === 0) closing.resume()
    }
  }

  track<A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return Effect.suspend(() => {
      // `begin` runs only after the exit handler is installed, so that an interruption cannot skip `end`.
      let end: (() => void) | undefined
      const begun = Effect.suspend(() => {
        end = this.begin()
        return effect
      })
      return Effect.onExitPrimitive(begun, () => void end?.())
    })
  }

  #drain(millis: number): Effect.Effect<void> {
    const ended = Effect.callback<void>((resume) => {
      if (this.#open === 0) return resume(Effect.void)
      this.#closing = { lastId: this.#begun, open: this.#open, resume: () => resume(Effect.void) }
    })
    return Effect.suspend(() =>
      this.#open === 0 ? Effect.void : keepingProcessAlive(Effect.raceFirst(ended, sleepOnRealTimer(millis)), millis)
    )
  }
}
