import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"

/** Work in a fiber of its own, which goes on while anyone holds it and is interrupted when the last lets go. */
export class Shared<A, E> {
  readonly #exit = Deferred.makeUnsafe<Exit.Exit<A, E>>()
  readonly #onEnd: () => void
  #fiber: Fiber.Fiber<A, E> | undefined
  #holders = 0
  #mustFinish = false

  /** `onEnd` is called as soon as nobody should join any more, and perhaps again. */
  constructor(onEnd: () => void) {
    this.#onEnd = onEnd
  }

  get exit(): Effect.Effect<Exit.Exit<A, E>> {
    return Deferred.await(this.#exit)
  }

  runIn(fiber: Fiber.Fiber<A, E>): void {
    this.#fiber = fiber
    this.#fiber.addObserver((exit) => {
      this.#onEnd()
      Deferred.doneUnsafe(this.#exit, Effect.succeed(exit))
    })
  }

  /** From now on the work goes on even if all let go. */
  finish(): void {
    this.#mustFinish = true
  }

  hold(): void {
    this.#holders++
  }

  /** The last holder waits for the work's finalizers, as it would have done alone. */
  letGo(): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (--this.#holders > 0 || this.#mustFinish) return Effect.void
      if (this.#fiber === undefined || this.#fiber.pollUnsafe() !== undefined) return Effect.void
      this.#onEnd()
      return Fiber.interrupt(this.#fiber)
    })
  }
}
