import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Command from "../../Command.ts"
import type { Outcome } from "../backend/answers.ts"
import { deleteOf } from "../backend/commands.ts"
import { attempt, attemptBatch, type Path } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import type { RunInBackground } from "../support/background.ts"
import { ReadStats } from "./balancer.ts"
import { MissedWrites } from "./missedWrites.ts"

export type Read = Command.Get | Command.Getv

/** How long a last-resort read waits for its key's writes, which may follow each other without end. */
const MAX_WAIT_MILLIS = 1000

/** One replica. A key is **untrusted** there, and is not read, while it is missed or unverified. */
export class Replica {
  readonly path: Path
  readonly stats = new ReadStats()
  /** For each key, the sequence number of the latest set or delete that this replica has not acknowledged. */
  protected readonly missed: MissedWrites<number>
  readonly #writing = new Map<string, { count: number; readonly ended: Deferred.Deferred<void> }>()
  /** Keys whose repaired copy has not yet been checked against its source. */
  readonly unverified = new Set<string>()

  constructor(path: Path, maxMissedKeys: number, run: RunInBackground) {
    this.path = path
    this.missed = new MissedWrites(maxMissedKeys, run, (keys) => {
      // A delete sent behind a pending write would remove the fresh value.
      const idle = keys.filter((key) => this.isIdle(key))
      return idle.length === 0 ? Effect.void : this.#delete(idle)
    })
  }

  get hasUntrustedKeys(): boolean {
    return this.missed.marks.size > 0 || this.unverified.size > 0
  }

  isTrusted(key: string): boolean {
    return !this.missed.marks.has(key) && !this.unverified.has(key)
  }

  /** For each read, the lowest version that is accepted from this replica. Only versioned replicas have any. */
  minVersionsFor(_reads: ReadonlyArray<Read>): ReadonlyArray<bigint | undefined> | undefined {
    return undefined
  }

  /** Whether a set or delete of the key is in progress. */
  isWriting(key: string): boolean {
    return this.#writing.has(key)
  }

  /** Whether no write of the key is in progress. Versioned replicas count upserts too. */
  protected isIdle(key: string): boolean {
    return !this.#writing.has(key)
  }

  beginWrite(key: string): void {
    const writing = this.#writing.get(key)
    if (writing === undefined) this.#writing.set(key, { count: 1, ended: Deferred.makeUnsafe() })
    else writing.count++
  }

  endWrite(key: string, sequence: number, isAcknowledged: boolean): void {
    const { marks } = this.missed
    if (isAcknowledged && (marks.get(key) ?? Infinity) <= sequence) marks.delete(key)
    const writing = this.#writing.get(key)!
    if (--writing.count > 0) return
    this.#writing.delete(key)
    if (marks.has(key)) this.missed.startCatchUp(key)
    Deferred.doneUnsafe(writing.ended, Exit.void)
  }

  /** Stops reads of the key here until the write is acknowledged after all, or the key has been deleted here. */
  markMissed(key: string, sequence: number): void {
    this.missed.add(key, Math.max(sequence, this.missed.marks.get(key) ?? 0))
    if (!this.isWriting(key)) this.missed.startCatchUp(key)
  }

  /** Reads untrusted keys when no other replica can. It waits for their writes, and deletes those still out of date. */
  readAsLastResort(reads: ReadonlyArray<Read>): Effect.Effect<ReadonlyArray<Outcome>> {
    const answer = (read: Read): Effect.Effect<Outcome> => {
      const { key } = read
      if (this.missed.marks.has(key))
        return Effect.map(this.#delete([key]), ([outcome]) =>
          outcome!._tag === "MemcachedError" ? outcome! : Replies.miss
        )
      return this.unverified.has(key) ? Effect.succeed(Replies.miss) : attempt(this.path, read)
    }
    const afterWrites = (read: Read): Effect.Effect<Outcome> => {
      const writing = this.#writing.get(read.key)
      const ended = writing && Effect.timeoutOption(Deferred.await(writing.ended), MAX_WAIT_MILLIS)
      return Effect.flatMap(ended ?? Effect.void, () => answer(read))
    }
    return Effect.forEach(reads, afterWrites, { concurrency: "unbounded" })
  }

  #delete(keys: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<Outcome>> {
    const { marks } = this.missed
    const sequences = keys.map((key) => marks.get(key))
    const deletes = keys.map((key) => deleteOf(key))
    return Effect.tap(attemptBatch(this.path, deletes), (outcomes) =>
      Effect.sync(() =>
        keys.forEach((key, index) => {
          const outcome = outcomes[index]!
          // A key that this replica refuses cannot be stored on it either.
          const isGone = outcome._tag !== "MemcachedError" || outcome.reason._tag === "InvalidKey"
          const wasMissedAgain = marks.get(key) !== sequences[index]
          if (isGone && !wasMissedAgain) marks.delete(key)
        })
      )
    )
  }
}
