import * as Arr from "effect/Array"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import * as Replies from "../backend/replies.ts"
import { executeEach } from "../filters/filter.ts"

const PURGE_SLICE = 500
const FIRST_PURGE_PAUSE_MILLIS = 50
const LONGEST_PURGE_PAUSE_MILLIS = 1000

export type RunFork = (effect: Effect.Effect<unknown>) => unknown

/** Runs commands as one call. A failure of the whole call is the outcome of each. */
export const attemptAll = (
  backend: Service,
  commands: ReadonlyArray<Command.Keyed>
): Effect.Effect<ReadonlyArray<Replies.Outcome>> => {
  const call =
    commands.length === 1
      ? Effect.map(backend.execute(commands[0]!), (reply) => [reply])
      : executeEach(backend, commands)
  return Effect.catch(call, (error: MemcachedError) => Effect.succeed(commands.map(() => error)))
}

/** One replica, with what this client knows about the keys that it must not be trusted for. */
export class Replica {
  readonly backend: Service
  readonly #maxMissedKeys: number
  readonly #runFork: RunFork
  /** For each key, the number of the latest write that this replica has not acknowledged. Oldest first. */
  readonly #missed = new Map<string, number>()
  readonly #writing = new Map<string, { count: number; readonly ended: Deferred.Deferred<void> }>()
  /** Keys whose repaired copy has not yet been checked against its source. */
  readonly unverified = new Set<string>()
  #isPurging = false
  #hasOverflowed = false

  constructor(backend: Service, maxMissedKeys: number, runFork: RunFork) {
    this.backend = backend
    this.#maxMissedKeys = maxMissedKeys
    this.#runFork = runFork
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
  readAsLastResort(keys: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<Replies.Outcome>> {
    const answer = (key: string): Effect.Effect<Replies.Outcome> => {
      const deleted = this.#missed.has(key) ? this.#delete([key]) : undefined
      if (deleted !== undefined)
        return Effect.map(deleted, ([outcome]) => (outcome!._tag === "MemcachedError" ? outcome! : Replies.miss))
      return this.unverified.has(key)
        ? Effect.succeed(Replies.miss)
        : Replies.toOutcome(this.backend.execute({ _tag: "Get", key }))
    }
    const afterWrites = (key: string): Effect.Effect<Replies.Outcome> => {
      const writing = this.#writing.get(key)
      // Under a steady stream of writes the count never falls to zero.
      const ended =
        writing === undefined
          ? Effect.void
          : Effect.timeoutOption(Deferred.await(writing.ended), LONGEST_PURGE_PAUSE_MILLIS)
      return Effect.flatMap(ended, () => answer(key))
    }
    return Effect.forEach(keys, afterWrites, { concurrency: "unbounded" })
  }

  #delete(keys: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<Replies.Outcome>> {
    const sequences = keys.map((key) => this.#missed.get(key))
    const deletes = keys.map((key) => ({ _tag: "Delete", key, token: undefined }) as const)
    return Effect.tap(attemptAll(this.backend, deletes), (outcomes) =>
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
    this.#runFork(
      Effect.logWarning(
        `A memcached replica has missed writes to over ${this.#maxMissedKeys} keys and may serve old values. Flush it before it returns, or raise \`maxMissedKeys\`.`
      )
    )
  }

  #startPurge(): void {
    if (this.#isPurging) return
    this.#isPurging = true
    this.#runFork(this.#purge())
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
