import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import type { RunInBackground } from "../support/background.ts"

const KEYS_PER_ATTEMPT = 500
const SAMPLE_KEYS = 16
const FIRST_PAUSE_MILLIS = 50
const MAX_PAUSE_MILLIS = 1000

/** The keys that one replica is out of date for, and the background work that catches up on them. */
export class MissedKeys<Mark> {
  /** For each key, a record of the write that was missed. Oldest first. Insert with `add`, which enforces the limit. */
  readonly marks = new Map<string, Mark>()
  readonly #limit: number
  readonly #run: RunInBackground
  readonly #catchUpOn: (keys: ReadonlyArray<string>) => Effect.Effect<unknown>
  /** The next attempt includes these, so that a new key need not wait until it is sampled. */
  readonly #untried = new Set<string>()
  #isCatchingUp = false
  #hasOverflowed = false
  #sampleOffset = 0

  /** `catchUpOn` must remove the marks of the keys that it has fixed. It is called again for the others. */
  constructor(limit: number, run: RunInBackground, catchUpOn: (keys: ReadonlyArray<string>) => Effect.Effect<unknown>) {
    this.#limit = limit
    this.#run = run
    this.#catchUpOn = catchUpOn
  }

  add(key: string, mark: Mark): void {
    this.marks.set(key, mark)
    if (this.marks.size > this.#limit) this.#forgetOldest()
  }

  /** Called when `key` is ready for an attempt. */
  startCatchUp(key: string): void {
    if (this.#untried.size < KEYS_PER_ATTEMPT) this.#untried.add(key)
    if (this.#isCatchingUp) return
    this.#isCatchingUp = true
    this.#run(this.#catchUp())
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

  #catchUp(): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      for (let pause = FIRST_PAUSE_MILLIS; this.marks.size > 0; pause = Math.min(pause * 2, MAX_PAUSE_MILLIS)) {
        yield* Effect.sleep(pause)
        // Try a sample first. While the replica is down, trying every key would only waste this process's time.
        const sample = this.#sample()
        const keys = new Set([...sample, ...this.#untried])
        this.#untried.clear()
        yield* this.#attempt([...keys].filter((key) => this.marks.has(key)))
        const isSampleUnfixed = sample.every((key) => this.marks.has(key))
        if (isSampleUnfixed) continue
        for (const slice of Arr.chunksOf(this.marks.keys(), KEYS_PER_ATTEMPT)) {
          yield* this.#attempt(slice.filter((key) => this.marks.has(key)))
          yield* Effect.yieldNow
        }
      }
      this.#isCatchingUp = this.#hasOverflowed = false
    })
  }

  /** Spread over all keys and different each time, as a replica may be a cluster of which only a part is down. */
  #sample(): ReadonlyArray<string> {
    const stride = Math.ceil(this.marks.size / SAMPLE_KEYS)
    const sample: Array<string> = []
    let index = this.#sampleOffset++
    for (const key of this.marks.keys()) if (index++ % stride === 0) sample.push(key)
    return sample
  }

  #attempt(keys: ReadonlyArray<string>): Effect.Effect<unknown> {
    // A user's backend may die, and that must not end the catching up for good.
    return Effect.catchDefect(this.#catchUpOn(keys), () => Effect.void)
  }
}
