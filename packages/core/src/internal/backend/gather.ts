import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import { Call } from "./call.ts"
import type { Outcome } from "./replies.ts"

type Resume = (result: Effect.Effect<ReadonlyArray<Outcome>>) => void

/** Collects the outcomes of its parts. As an effect, which `Effect.callback` runs on interruption, it abandons them. */
class Gathering extends Effectable.Class<void> {
  readonly #resume: Resume
  readonly #outcomes: Array<Outcome>
  readonly #parts: Array<Part> = []
  #remaining: number

  constructor(count: number, resume: Resume) {
    super()
    this.#resume = resume
    this.#outcomes = new Array<Outcome>(count) // oxlint-disable-line unicorn/no-new-array
    this.#remaining = count
  }

  nextPart(): Call {
    const part = new Part(this, this.#parts.length)
    this.#parts.push(part)
    return part
  }

  collect(outcome: Outcome, index: number): void {
    this.#outcomes[index] = outcome
    if (--this.#remaining === 0) this.#resume(Effect.succeed(this.#outcomes))
  }

  asEffect(): Effect.Effect<void> {
    // Emptied, or one part in a stalled queue would keep the values of all, which no limit counts.
    for (const part of this.#parts.splice(0)) part.isAbandoned = true
    return Effect.void
  }
}

class Part extends Call {
  readonly #gathering: Gathering
  readonly #index: number

  constructor(gathering: Gathering, index: number) {
    super()
    this.#gathering = gathering
    this.#index = index
  }

  settle(outcome: Outcome): void {
    if (!this.isAbandoned) this.#gathering.collect(outcome, this.#index)
  }
}

/** Submits a call for each element, on any servers, and gives the outcomes in the same order. */
export const gather = <A>(
  elements: ReadonlyArray<A>,
  submit: (element: A, call: Call) => void
): Effect.Effect<ReadonlyArray<Outcome>> =>
  Effect.callback((resume) => {
    if (elements.length === 0) return resume(Effect.succeed([]))
    const gathering = new Gathering(elements.length, resume)
    for (const element of elements) submit(element, gathering.nextPart())
    return gathering
  })
