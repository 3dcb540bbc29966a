import * as Effect from "effect/Effect"
import type { RunInBackground } from "../support/background.ts"
import { MissedKeys } from "../support/missedKeys.ts"

/** The keys that one replica is out of date for. A write must not fail for lack of room, so the oldest are forgotten. */
export class MissedWrites<Mark> extends MissedKeys<Mark> {
  readonly #limit: number
  readonly #run: RunInBackground
  #hasOverflowed = false

  constructor(limit: number, run: RunInBackground, catchUpOn: (keys: ReadonlyArray<string>) => Effect.Effect<unknown>) {
    super(run, catchUpOn)
    this.#limit = limit
    this.#run = run
  }

  add(key: string, mark: Mark): void {
    if (this.marks.size === 0) this.#hasOverflowed = false
    this.marks.set(key, mark)
    if (this.marks.size > this.#limit) this.#forgetOldest()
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
}
