import * as Effect from "effect/Effect"
import { Call } from "../connection/call.ts"
import type { Outcome } from "../replies.ts"

type Collect = (outcome: Outcome, index: number) => void

class Part extends Call {
  readonly #collect: Collect
  readonly #index: number

  constructor(collect: Collect, index: number) {
    super()
    this.#collect = collect
    this.#index = index
  }

  settle(outcome: Outcome): void {
    this.#collect(outcome, this.#index)
  }
}

/** Submits a call for each element, on any servers, and gives the outcomes in the same order. */
export const gather = <A>(
  elements: ReadonlyArray<A>,
  submit: (element: A, call: Call) => void
): Effect.Effect<ReadonlyArray<Outcome>> =>
  Effect.callback((resume) => {
    let remaining = elements.length
    if (remaining === 0) return resume(Effect.succeed([]))
    const outcomes = new Array<Outcome>(remaining) // oxlint-disable-line unicorn/no-new-array
    const collect: Collect = (outcome, index) => {
      outcomes[index] = outcome
      if (--remaining === 0) resume(Effect.succeed(outcomes))
    }
    const parts = elements.map((element, index) => {
      const part = new Part(collect, index)
      submit(element, part)
      return part
    })
    return Effect.sync(() => parts.forEach((part) => (part.isAbandoned = true)))
  })
