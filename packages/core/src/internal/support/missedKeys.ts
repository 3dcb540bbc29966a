import * as Effect from "effect/Effect"
import type { RunInBackground } from "./background.ts"

const KEYS_PER_ATTEMPT = 500
const SAMPLE_KEYS = 8
const FIRST_PAUSE_MILLIS = 50
const MAX_PAUSE_MILLIS = 500

type ServerName = string | undefined

/**
 * The keys whose change a server has missed, and the background work that catches up on them. While a server is down,
 * trying all its keys would only waste this process's time. So a few are tried, and the rest once one of them succeeds.
 */
export class MissedKeys<Mark> {
  /** For each key, a record of what was missed. Oldest first. */
  readonly marks = new Map<string, Mark>()
  readonly #run: RunInBackground
  readonly #catchUpOn: (keys: ReadonlyArray<string>) => Effect.Effect<unknown>
  readonly #serverOf: (mark: Mark) => ServerName
  /** The next attempt includes these, so that a new key need not wait until it is sampled. */
  readonly #untried = new Set<string>()
  /** One key for each server, so that a server's return is noticed however few of the keys are its own. */
  readonly #probes = new Map<ServerName, string>()
  #isCatchingUp = false

  /**
   * `catchUpOn` must remove the marks of the keys that it has fixed, and is called again for the others. `serverOf`
   * names the server that a mark is waiting for.
   */
  constructor(
    run: RunInBackground,
    catchUpOn: (keys: ReadonlyArray<string>) => Effect.Effect<unknown>,
    serverOf: (mark: Mark) => ServerName = () => undefined
  ) {
    this.#run = run
    this.#catchUpOn = catchUpOn
    this.#serverOf = serverOf
  }

  /** Called when `key` is ready for an attempt. */
  startCatchUp(key: string): void {
    if (this.#untried.size < KEYS_PER_ATTEMPT) this.#untried.add(key)
    this.#noteProbe(key)
    if (this.#isCatchingUp) return
    this.#isCatchingUp = true
    this.#run(this.#catchUp())
  }

  /** Tries all keys, or only those that wait for one of `servers`. */
  attemptAll(servers?: ReadonlySet<ServerName>): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      const keys: Array<string> = []
      for (const [key, mark] of this.marks) if (servers?.has(this.#serverOf(mark)) !== false) keys.push(key)
      for (let next = 0; next < keys.length; next += KEYS_PER_ATTEMPT) {
        if (next > 0) yield* Effect.yieldNow
        yield* this.#attempt(keys.slice(next, next + KEYS_PER_ATTEMPT))
      }
    })
  }

  #catchUp(): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      const samples = this.#samples()
      for (let pause = FIRST_PAUSE_MILLIS; this.marks.size > 0; pause = Math.min(pause * 2, MAX_PAUSE_MILLIS)) {
        yield* Effect.sleep(pause)
        const sample = samples.next().value
        const keys = new Set([...sample.map(([, key]) => key), ...this.#untried])
        this.#untried.clear()
        this.#probes.clear()
        yield* this.#attempt([...keys])
        const answered = sample.filter(([server, key]) => !this.#waitsFor(key, server))
        if (answered.length > 0) yield* this.attemptAll(new Set(answered.map(([server]) => server)))
      }
      this.#isCatchingUp = false
    })
  }

  /** The probes, and a few keys that differ each time, since a server may keep refusing its probe for another reason. */
  *#samples(): Generator<ReadonlyArray<readonly [server: ServerName, key: string]>, never> {
    for (let entries = this.marks.entries(); ;) {
      const sample = [...this.#probes]
      for (let count = Math.min(SAMPLE_KEYS, this.marks.size); count > 0; count--) {
        const [key, mark] = entries.next().value ?? (entries = this.marks.entries()).next().value!
        sample.push([this.#serverOf(mark), key])
      }
      yield sample
    }
  }

  #waitsFor(key: string, server: ServerName): boolean {
    const mark = this.marks.get(key)
    return mark !== undefined && this.#serverOf(mark) === server
  }

  #noteProbe(key: string): void {
    const mark = this.marks.get(key)
    if (mark !== undefined) this.#probes.set(this.#serverOf(mark), key)
  }

  #attempt(keys: ReadonlyArray<string>): Effect.Effect<void> {
    // A user's backend may die, and that must not end the catching up for good.
    const attempt = Effect.catchDefect(this.#catchUpOn(keys.filter((key) => this.marks.has(key))), () => Effect.void)
    return Effect.map(attempt, () => keys.forEach((key) => this.#noteProbe(key)))
  }
}
