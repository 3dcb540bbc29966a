import type { Answer, Outcome } from "./answers.ts"
import { type Abandonable, Call, noTiming, type RootCall, serverOf, type Timing } from "./call.ts"

type OnGathered = (answers: ReadonlyArray<Answer>, timing: Timing) => void

class Gatherer implements Abandonable {
  #onGathered: OnGathered | undefined
  #answers: Array<Answer>
  #remaining: number
  #longestMillis = 0
  /** The server of all answers so far. Undefined before the first, and null once one is from another or unknown. */
  #server: string | null | undefined

  constructor(count: number, onGathered: OnGathered) {
    this.#onGathered = onGathered
    this.#answers = new Array<Answer>(count) // oxlint-disable-line unicorn/no-new-array
    this.#remaining = count
  }

  collect(answer: Answer, index: number, timing: Timing): void {
    if (this.#onGathered === undefined) return
    this.#answers[index] = answer
    if (timing.millis > this.#longestMillis) this.#longestMillis = timing.millis
    if (timing.server !== this.#server || timing.server === undefined) {
      const server = serverOf(answer, timing) ?? null
      this.#server = this.#server === undefined || this.#server === server ? server : null
    }
    if (--this.#remaining === 0)
      this.#onGathered(this.#answers, { millis: this.#longestMillis, server: this.#server ?? undefined })
  }

  /** Drops the answers so far. Otherwise one call in a stalled queue would keep them all in memory, under no limit. */
  abandon(): void {
    this.#onGathered = undefined
    this.#answers = []
  }
}

/** The call for one element. */
class Part extends Call {
  readonly #gatherer: Gatherer
  readonly #index: number

  constructor(rootCall: RootCall, gatherer: Gatherer, index: number) {
    super(rootCall)
    this.#gatherer = gatherer
    this.#index = index
  }

  protected receive(answer: Answer, timing: Timing): void {
    this.#gatherer.collect(answer, this.#index, timing)
  }
}

/** Submits a call for each element, and passes all answers to `onGathered` in the same order. `A` is not checked. */
export const gather = <T, A extends Answer = Outcome>(
  rootCall: RootCall,
  elements: ReadonlyArray<T>,
  submit: (element: T, call: Call) => void,
  onGathered: (answers: ReadonlyArray<A>, timing: Timing) => void
): void => {
  if (elements.length === 0) return onGathered([], noTiming)
  const gatherer = new Gatherer(elements.length, onGathered as OnGathered)
  rootCall.onAbandon(gatherer)
  for (let index = 0; index < elements.length; index++) submit(elements[index]!, new Part(rootCall, gatherer, index))
}
