import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Reply } from "../../Reply.ts"
import type { Waiter } from "../connection/calls.ts"
import { type Outcome, toEffect } from "../replies.ts"

/** Waits for one call. */
export class One implements Waiter {
  isAbandoned = false
  readonly #resume: (result: Effect.Effect<Reply, MemcachedError>) => void

  constructor(resume: (result: Effect.Effect<Reply, MemcachedError>) => void) {
    this.#resume = resume
  }

  settle(outcome: Outcome): void {
    this.#resume(toEffect(outcome))
  }
}

/** Waits for a fixed number of calls, on any servers. Each outcome goes to its own slot, so there is nothing to merge. */
class Many implements Waiter {
  isAbandoned = false
  readonly #resume: (result: Effect.Effect<ReadonlyArray<Outcome>>) => void
  readonly #outcomes: Array<Outcome>
  #remaining: number

  constructor(count: number, resume: (result: Effect.Effect<ReadonlyArray<Outcome>>) => void) {
    this.#resume = resume
    this.#outcomes = new Array<Outcome>(count) // oxlint-disable-line unicorn/no-new-array
    this.#remaining = count
  }

  settle(outcome: Outcome, index: number): void {
    this.#outcomes[index] = outcome
    if (--this.#remaining === 0) this.#resume(Effect.succeed(this.#outcomes))
  }
}

/** The effect that `Effect.callback` runs when its fiber is interrupted. */
export const abandon = (waiter: { isAbandoned: boolean }): Effect.Effect<void> =>
  Effect.sync(() => {
    waiter.isAbandoned = true
  })

/** Submits a call for each element, and gives the outcomes in the same order. */
export const gather = <A>(
  elements: ReadonlyArray<A>,
  submit: (element: A, waiter: Waiter, index: number) => void
): Effect.Effect<ReadonlyArray<Outcome>> =>
  Effect.callback((resume) => {
    if (elements.length === 0) return resume(Effect.succeed([]))
    const waiter = new Many(elements.length, resume)
    for (let index = 0; index < elements.length; index++) submit(elements[index]!, waiter, index)
    return abandon(waiter)
  })
