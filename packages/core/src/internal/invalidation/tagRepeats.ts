/**
 * Tags that are invalidated again after a late delivery. While a record's invalidation is pending, another process can
 * read the old record and build a tagged page from it. That page would outlive an invalidation of its tag that had
 * arrived earlier.
 */
import * as Effect from "effect/Effect"
import type { RunInBackground } from "../support/background.ts"
import { OutageLog } from "../support/outageLog.ts"
import type { Invalidation } from "./delivery.ts"
import { GROUPS_AT_ONCE, MAX_PENDING, type PendingInvalidation } from "./pending.ts"

type CallerContext = PendingInvalidation["context"]

export class TagRepeats {
  readonly #invalidate: (tags: ReadonlyArray<Invalidation>) => Effect.Effect<unknown, unknown>
  readonly #run: RunInBackground
  readonly #countUnfinished: (change: number) => void
  readonly #log = new OutageLog("Too many tags were invalidated during an outage to repeat them all after it.")
  /** By the tag's key. There is only one context, except behind a user's `Backend`. */
  #tags = new Map<CallerContext, Map<string, Invalidation>>()
  #size = 0
  #isDue = false
  #isRepeating = false

  /** `invalidate` must call `remember` again if others are still pending. Closing waits for what `countUnfinished` counts. */
  constructor(
    invalidate: (tags: ReadonlyArray<Invalidation>) => Effect.Effect<unknown, unknown>,
    run: RunInBackground,
    countUnfinished: (change: number) => void
  ) {
    this.#invalidate = invalidate
    this.#run = run
    this.#countUnfinished = countUnfinished
  }

  /** For tags that are invalidated while earlier invalidations are pending. The effect only logs. */
  remember(tags: ReadonlyArray<Invalidation>, context: CallerContext): Effect.Effect<void> {
    const byKey = this.#tags.get(context) ?? new Map<string, Invalidation>()
    for (const tag of tags) {
      if (byKey.has(tag.key)) continue
      if (this.#size === MAX_PENDING) return this.#log.reportAs("full", `The limit is ${MAX_PENDING}.`)
      this.#tags.set(context, byKey.set(tag.key, tag))
      this.#size++
    }
    return Effect.void
  }

  /** Called when a pending invalidation has been settled. Those that are settled during a round share the next. */
  onLateDelivery(): void {
    if (this.#size === 0 && !this.#isRepeating) return
    this.#isDue = true
    if (this.#isRepeating) return
    this.#isRepeating = true
    this.#countUnfinished(1)
    const rounds = Effect.gen({ self: this }, function* () {
      while (this.#isDue) yield* this.#round()
      this.#isRepeating = false
      this.#countUnfinished(-1)
    })
    this.#run(rounds)
  }

  #round(): Effect.Effect<void> {
    const taken = this.#tags
    this.#tags = new Map()
    this.#size = 0
    this.#isDue = false
    return Effect.forEach(
      taken,
      ([context, byKey]) => {
        const repeat = this.#invalidate([...byKey.values()])
        return Effect.exit(context === undefined ? repeat : Effect.setContext(repeat, context))
      },
      { concurrency: GROUPS_AT_ONCE, discard: true }
    )
  }
}
