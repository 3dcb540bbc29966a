import * as Effect from "effect/Effect"
import { Interruptible, type Waiter } from "../direct.ts"
import type { Outcome } from "../replies.ts"

/** Waits for a fixed number of calls, on any servers. Each outcome goes to its own slot, so there is nothing to merge. */
class Many extends Interruptible implements Waiter {
  readonly #resume: (result: Effect.Effect<ReadonlyArray<Outcome>>) => void
  readonly #outcomes: Array<Outcome>
  #remaining: number

  constructor(count: number, resume: (result: Effect.Effect<ReadonlyArray<Outcome>>) => void) {
    super()
    this.#resume = resume
    this.#outcomes = new Array<Outcome>(count) // oxlint-disable-line unicorn/no-new-array
    this.#remaining = count
  }

  settle(outcome: Outcome, index: number): void {
    this.#outcomes[index] = outcome
    if (--this.#remaining === 0) this.#resume(Effect.succeed(this.#outcomes))
  }
}

/** Submits a call for each element, and gives the outcomes in the same order. */
export const gather = <A>(
  elements: ReadonlyArray<A>,
  submit: (element: A, waiter: Waiter, index: number) => void
): Effect.Effect<ReadonlyArray<Outcome>> =>
  Effect.callback((resume) => {
    if (elements.length === 0) return resume(Effect.succeed([]))
    const waiter = new Many(elements.length, resume)
    for (let index = 0; index < elements.length; index++) submit(elements[index]!, waiter, index)
    return waiter
  })
