import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"

/** Delays commands as a connection does: they apply in the order sent, even if the caller is interrupted. */
export class LatencyQueue {
  readonly #inTransit = new Set<() => void>()

  send<A>(apply: Effect.Effect<A>, delayMillis: number): Effect.Effect<A> {
    return Effect.withFiber((fiber) => {
      if (delayMillis === 0) {
        this.#deliverUpTo("all")
        return apply
      }
      let applying: Fiber.Fiber<A> | undefined
      const deliver = (): void => void (applying = Effect.runForkWith(fiber.context)(apply))
      this.#inTransit.add(deliver)
      return Effect.sleep(delayMillis).pipe(
        Effect.ensuring(Effect.sync(() => (this.#inTransit.has(deliver) ? this.#deliverUpTo(deliver) : undefined))),
        Effect.flatMap(() => Fiber.join(applying!))
      )
    })
  }

  /** Applies the delayed commands up to `last` now. Waiting for them could hang on a `TestClock`. */
  #deliverUpTo(last: (() => void) | "all"): void {
    for (const deliver of this.#inTransit) {
      this.#inTransit.delete(deliver)
      deliver()
      if (deliver === last) return
    }
  }
}
