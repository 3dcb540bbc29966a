import type { Answer, Outcome } from "./answers.ts"
import { type Abandonable, Call, noTrip, type Origin, serverOf, type Trip } from "./call.ts"

type OnGathered = (answers: ReadonlyArray<Answer>, trip: Trip) => void

class Gathering implements Abandonable {
  #onGathered: OnGathered | undefined
  #answers: Array<Answer>
  #remaining: number
  #longestMillis = 0
  /** The server of all answers so far. Null once there have been several, or one is unknown. */
  #server: string | null | undefined

  constructor(count: number, onGathered: OnGathered) {
    this.#onGathered = onGathered
    this.#answers = new Array<Answer>(count) // oxlint-disable-line unicorn/no-new-array
    this.#remaining = count
  }

  collect(answer: Answer, index: number, trip: Trip): void {
    if (this.#onGathered === undefined) return
    this.#answers[index] = answer
    if (trip.millis > this.#longestMillis) this.#longestMillis = trip.millis
    if (trip.server !== this.#server || trip.server === undefined) {
      const server = serverOf(answer, trip) ?? null
      this.#server = this.#server === undefined || this.#server === server ? server : null
    }
    if (--this.#remaining === 0)
      this.#onGathered(this.#answers, { millis: this.#longestMillis, server: this.#server ?? undefined })
  }

  /** Or one part in a stalled queue would keep the values of all, which no limit counts. */
  abandon(): void {
    this.#onGathered = undefined
    this.#answers = []
  }
}

class Part extends Call {
  readonly #gathering: Gathering
  readonly #index: number

  constructor(origin: Origin, gathering: Gathering, index: number) {
    super(origin)
    this.#gathering = gathering
    this.#index = index
  }

  protected receive(answer: Answer, trip: Trip): void {
    this.#gathering.collect(answer, this.#index, trip)
  }
}

/** Submits a call for each element, and gives the answers in the same order. `A` says what they can be. */
export const gather = <T, A extends Answer = Outcome>(
  origin: Origin,
  elements: ReadonlyArray<T>,
  submit: (element: T, call: Call) => void,
  onGathered: (answers: ReadonlyArray<A>, trip: Trip) => void
): void => {
  if (elements.length === 0) return onGathered([], noTrip)
  const gathering = new Gathering(elements.length, onGathered as OnGathered)
  origin.onAbandon(gathering)
  for (let index = 0; index < elements.length; index++) submit(elements[index]!, new Part(origin, gathering, index))
}
