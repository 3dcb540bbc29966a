import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import { keepingProcessAlive, isLive, sleepOnRealTimer } from "./time.ts"

/** Twice what a contended update takes by default. A caller's own function may never end. */
const CLOSING_MILLIS = 10_000

/** On a `TestClock` that stands still, work that waits for it would use up the whole limit. */
const TEST_CLOSING_MILLIS = 50

/** Work that takes several steps. Closing the scope waits for what was begun before, and interrupts none of it. */
export class PendingWork {
  #begun = 0
  #open = 0
  #closing: { readonly last: number; open: number; readonly resume: () => void } | undefined

  static readonly make: Effect.Effect<PendingWork, never, Scope> = Effect.gen(function* () {
    const pendingWork = new PendingWork()
    const millis = isLive(yield* Clock.Clock) ? CLOSING_MILLIS : TEST_CLOSING_MILLIS
    yield* Effect.addFinalizer(() => pendingWork.#drain(millis))
    return pendingWork
  })

  /** Gives the function to call, once, at the work's end. */
  begin(): () => void {
    const number = ++this.#begun
    this.#open++
    return () => {
      this.#open--
      const closing = this.#closing
      if (closing !== undefined && number <= closing.last && --closing.open === 0) closing.resume()
    }
  }

  track<A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return Effect.suspend(() => {
      // Begun inside, as an interrupt may come between any two steps.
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
      this.#closing = { last: this.#begun, open: this.#open, resume: () => resume(Effect.void) }
    })
    return Effect.suspend(() =>
      this.#open === 0 ? Effect.void : keepingProcessAlive(Effect.raceFirst(ended, sleepOnRealTimer(millis)), millis)
    )
  }
}
