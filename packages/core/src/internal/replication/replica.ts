import * as Arr from "effect/Array"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Command from "../../Command.ts"
import type { Outcome } from "../backend/answers.ts"
import { deleteOf } from "../backend/commands.ts"
import { attempt, attemptAll, type Path } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import type { RunInBackground } from "../support/background.ts"

const PURGE_SLICE = 500
const FIRST_PURGE_PAUSE_MILLIS = 50
const LONGEST_PURGE_PAUSE_MILLIS = 1000

/** One replica, with what this client knows about the keys that it must not be trusted for. */
export class Replica {
  readonly path: Path
  readonly #maxMissedKeys: number
  readonly #run: RunInBackground
  /** For each key, the number of the latest write that this replica has not acknowledged. Oldest first. */
  readonly #missed = new Map<string, number>()
  readonly #writing = new Map<string, { count: number; readonly ended: Deferred.Deferred<void> }>()
  /** Keys whose repaired copy has not yet been checked against its source. */
  readonly unverified = new Set<string>()
  #isPurging = false
  #hasOverflowed = false

  constructor(path: Path, maxMissedKeys: number, run: RunInBackground) {
    this.path = path
    this.#maxMissedKeys = maxMissedKeys
    this.#run = run
  }

  /** False if it is trusted for every key. */
  get hasDoubts(): boolean {
    return this.#missed.size > 0 || this.unverified.size > 0
  }

  isTrusted(key: string): boolean {
    return !this.#missed.has(key) && !this.unverified.has(key)
  }

  isWriting(key: string): boolean {
    return this.#writing.has(key)
  }

  beginWrite(key: string): void {
    const writing = this.#writing.get(key)
    if (writing === undefined) this.#writing.set(key, { count: 1, ended: Deferred.makeUnsafe() })
    else writing.count++
  }

  endWrite(key: string, sequence: number, isAcknowledged: boolean): void {
    if (isAcknowledged && (this.#missed.get(key) ?? Infinity) <= sequence) this.#missed.delete(key)
    const writing = this.#writing.get(key)!
    if (--writing.count > 0) return
    this.#writing.delete(key)
    if (this.#missed.has(key)) this.#startPurge()
    Deferred.doneUnsafe(writing.ended, Exit.void)
  }

  /** Stops reads of the key here until the write is acknowledged after all, or the key has been deleted here. */
  markMissed(key: string, sequence: number): void {
    this.#missed.set(key, Math.max(sequence, this.#missed.get(key) ?? 0))
    if (this.#missed.size > this.#maxMissedKeys) this.#forgetOldest()
    if (!this.isWriting(key)) this.#startPurge()
  }

  /** Answers for untrusted keys when no other replica can: it waits for their writes, and deletes what stays stale. */
  readAsLastResort(reads: ReadonlyArray<Command.Get>): Effect.Effect<ReadonlyArray<Outcome>> {
    const answer = (read: Command.Get): Effect.Effect<Outcome> => {
      const { key } = read
      const deleted = this.#missed.has(key) ? this.#delete([key]) : undefined
      if (deleted !== undefined)
        return Effect.map(deleted, ([outcome]) => (outcome!._tag === "MemcachedError" ? outcome! : Replies.miss))
      return this.unverified.has(key) ? Effect.succeed(Replies.miss) : attempt(this.path, read)
    }
    const afterWrites = (read: Command.Get): Effect.Effect<Outcome> => {
      const writing = this.#writing.get(read.key)
      // Under a steady stream of writes the count never falls to zero.
      const ended =
        writing === undefined
          ? Effect.void
          : Effect.timeoutOption(Deferred.await(writing.ended), LONGEST_PURGE_PAUSE_MILLIS)
      return Effect.flatMap(ended, () => answer(read))
    }
    return Effect.forEach(reads, afterWrites, { concurrency: "unbounded" })
  }

  #delete(keys: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<Outcome>> {
    const sequences = keys.map((key) => this.#missed.get(key))
    const deletes = keys.map((key) => deleteOf(key))
    return Effect.tap(attemptAll(this.path, deletes), (outcomes) =>
      Effect.sync(() =>
        keys.forEach((key, index) => {
          const outcome = outcomes[index]!
          // A key that this replica refuses cannot be stored on it either.
          const isGone = outcome._tag !== "MemcachedError" || outcome.reason._tag === "InvalidKey"
          if (isGone && this.#missed.get(key) === sequences[index]) this.#missed.delete(key)
        })
      )
    )
  }

  #forgetOldest(): void {
    // In bulk, as finding a Map's first key gets slower with every deletion before it.
    let surplus = Math.ceil(this.#maxMissedKeys / 100)
    for (const key of this.#missed.keys()) {
      if (surplus-- === 0) break
      this.#missed.delete(key)
    }
    if (this.#hasOverflowed) return
    this.#hasOverflowed = true
    this.#run(
      Effect.logWarning(
        `A memcached replica has missed writes to over ${this.#maxMissedKeys} keys and may serve old values. Flush it before it returns, or raise \`maxMissedKeys\`.`
      )
    )
  }

  #startPurge(): void {
    if (this.#isPurging) return
    this.#isPurging = true
    this.#run(this.#purge())
  }

  /** Deletes the missed keys here, until none is left. */
  #purge(): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      for (
        let pause = FIRST_PURGE_PAUSE_MILLIS;
        this.#missed.size > 0;
        pause = Math.min(pause * 2, LONGEST_PURGE_PAUSE_MILLIS)
      ) {
        yield* Effect.sleep(pause)
        for (const slice of Arr.chunksOf(this.#missed.keys(), PURGE_SLICE)) {
          // A delete sent behind a pending write would remove the fresh value.
          const keys = slice.filter((key) => this.#missed.has(key) && !this.isWriting(key))
          if (keys.length > 0) yield* Effect.andThen(this.#delete(keys), Effect.yieldNow)
        }
      }
      this.#isPurging = this.#hasOverflowed = false
    })
  }
}
