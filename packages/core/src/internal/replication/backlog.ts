import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import type { RunInBackground } from "../support/background.ts"

const SLICE = 500
const FIRST_PAUSE_MILLIS = 50
export const LONGEST_PAUSE_MILLIS = 1000

/** The keys that one replica is out of date for, and the background work that mends them. */
export class Backlog<Mark> {
  /** Oldest first. Add to it with `add`, which keeps it within bounds. */
  readonly marks = new Map<string, Mark>()
  readonly #limit: number
  readonly #run: RunInBackground
  readonly #mend: (keys: ReadonlyArray<string>) => Effect.Effect<unknown>
  #isMending = false
  #hasOverflowed = false

  /** `mend` removes the marks of the keys that it has mended. It is given the others again. */
  constructor(limit: number, run: RunInBackground, mend: (keys: ReadonlyArray<string>) => Effect.Effect<unknown>) {
    this.#limit = limit
    this.#run = run
    this.#mend = mend
  }

  add(key: string, mark: Mark): void {
    this.marks.set(key, mark)
    if (this.marks.size > this.#limit) this.#forgetOldest()
  }

  startMending(): void {
    if (this.#isMending) return
    this.#isMending = true
    this.#run(this.#mendAll())
  }

  #forgetOldest(): void {
    // In bulk, as finding a Map's first key gets slower with every deletion before it.
    let surplus = Math.ceil(this.#limit / 100)
    for (const key of this.marks.keys()) {
      if (surplus-- === 0) break
      this.marks.delete(key)
    }
    if (this.#hasOverflowed) return
    this.#hasOverflowed = true
    this.#run(
      Effect.logWarning(
        `A memcached replica has missed writes to over ${this.#limit} keys and may serve old values. Flush it before it returns, or raise \`maxMissedKeys\`.`
      )
    )
  }

  #mendAll(): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      for (let pause = FIRST_PAUSE_MILLIS; this.marks.size > 0; pause = Math.min(pause * 2, LONGEST_PAUSE_MILLIS)) {
        yield* Effect.sleep(pause)
        for (const slice of Arr.chunksOf(this.marks.keys(), SLICE)) {
          // A user's backend may die, and that must not end the mending for good.
          yield* Effect.catchDefect(this.#mend(slice.filter((key) => this.marks.has(key))), () => Effect.void)
          yield* Effect.yieldNow
        }
      }
      this.#isMending = this.#hasOverflowed = false
    })
  }
}
