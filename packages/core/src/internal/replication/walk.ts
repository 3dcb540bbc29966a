import * as Effect from "effect/Effect"
import { answerWith } from "../backend/adapters.ts"
import type { Outcome } from "../backend/answers.ts"
import { type Call, type Origin, Relay } from "../backend/call.ts"
import { asOne, spread } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import type { Read, Replica } from "./replica.ts"

/** Whether an answer shows that its replica lacks a version that it should have. */
export const isBelow = (outcome: Outcome, floor: bigint | undefined): boolean =>
  floor !== undefined && (outcome._tag === "Miss" || (outcome._tag === "Versioned" && outcome.version < floor))

/** Goes through the replicas in order, until each key has a hit or a miss. A key fails only if none could answer. */
export class Walk {
  readonly #order: ReadonlyArray<Replica>
  readonly #reads: ReadonlyArray<Read>
  readonly #origin: Origin
  readonly #onStep: (walk: Walk) => void
  /** The positions of the reads that have no answer yet. */
  #open: ReadonlyArray<number>
  #next = 0
  /** The replicas that were not trusted for some reads. They are asked last. */
  #passedOver: Array<readonly [Replica, ReadonlySet<number>]> | undefined
  readonly outcomes: Array<Outcome> = []
  /** Which replica gave each outcome. */
  readonly sources: Array<Replica> = []
  /** The positions of the reads for which a replica gave an outdated version. That answer was set aside. */
  behind: Set<number> | undefined
  isDone = false

  /** `onStep` is called after each replica's answer, the last time with `isDone`. */
  constructor(order: ReadonlyArray<Replica>, reads: ReadonlyArray<Read>, origin: Origin, onStep: (walk: Walk) => void) {
    this.#order = order
    this.#reads = reads
    this.#origin = origin
    this.#onStep = onStep
    this.#open = reads.map((_, index) => index)
  }

  step(): void {
    const [open, reads] = [this.#open, this.#reads]
    while (open.length > 0 && this.#next < this.#order.length) {
      const replica = this.#order[this.#next++]!
      const asked = replica.hasDoubts ? this.#trusted(replica) : open
      if (asked.length === 0) continue
      const commands = asked.length === reads.length ? reads : asked.map((index) => reads[index]!)
      return replica.path.submit(asOne(commands), this.#callFor(replica, asked, commands))
    }
    while (open.length > 0 && this.#passedOver?.[0] !== undefined) {
      const [replica, doubted] = this.#passedOver.shift()!
      const asked = open.filter((index) => doubted.has(index))
      if (asked.length === 0) continue
      const commands = asked.map((index) => reads[index]!)
      return answerWith(
        this.#callFor(replica, asked, commands),
        Effect.map(replica.readAsLastResort(commands), (outcomes) => ({ _tag: "Batch", outcomes }))
      )
    }
    // A replica that holds nothing current has answered all the same.
    for (const index of open) if (this.behind?.has(index)) this.outcomes[index] = Replies.miss
    this.isDone = true
    this.#onStep(this)
  }

  #trusted(replica: Replica): ReadonlyArray<number> {
    const doubted = new Set(this.#open.filter((index) => !replica.isTrusted(this.#reads[index]!.key)))
    if (doubted.size > 0) (this.#passedOver ??= []).push([replica, doubted])
    return this.#open.filter((index) => !doubted.has(index))
  }

  #callFor(replica: Replica, asked: ReadonlyArray<number>, commands: ReadonlyArray<Read>): Call {
    // Taken now: the replica may catch up between giving its answer and the answer's arrival.
    const floors = replica.floorsFor(commands)
    return new Relay(this.#origin, (answer) => {
      const outcomes = spread(answer, asked.length)
      for (let position = 0; position < asked.length; position++) {
        const index = asked[position]!
        if (isBelow(outcomes[position]!, floors?.[position])) (this.behind ??= new Set()).add(index)
        else {
          this.outcomes[index] = outcomes[position]!
          this.sources[index] = replica
        }
      }
      this.#open = this.#open.filter((index) => (this.outcomes[index]?._tag ?? "MemcachedError") === "MemcachedError")
      if (this.#open.length > 0) this.#onStep(this)
      this.step()
    })
  }
}
