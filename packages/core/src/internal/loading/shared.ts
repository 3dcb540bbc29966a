import type { Context } from "effect/Context"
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

  /** `onEnd` is called as soon as nobody should join any more, and perhaps again. */
  constructor(onEnd: () => void) {
    this.#onEnd = onEnd
  }

  get exit(): Effect.Effect<Exit.Exit<A, E>> {
    return Deferred.await(this.#exit)
  }

  start<R>(context: Context<R>, work: Effect.Effect<A, E, R>): void {
    this.#fiber = Effect.runForkWith(context)(work)
    this.#fiber.addObserver((exit) => {
      this.#onEnd()
      Deferred.doneUnsafe(this.#exit, Effect.succeed(exit))
    })
  }

  hold(): void {
    this.#holders++
  }

  /** The last holder waits for the work's finalizers, as it would have done alone. */
  letGo(): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (--this.#holders > 0 || this.#fiber === undefined || this.#fiber.pollUnsafe() !== undefined) return Effect.void
      this.#onEnd()
      return Fiber.interrupt(this.#fiber)
    })
  }
}
