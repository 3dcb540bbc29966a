import * as Bytes from "effect/Bytes"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Semaphore from "effect/Semaphore"
import type { Lifetime, Payload } from "../../Command.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type * as Reply from "../../Reply.ts"
import { remainingLifetime } from "../backend/commands.ts"
import type { RunInBackground } from "../support/background.ts"
import type { Item } from "../support/shapes.ts"
import * as Utf8 from "../support/utf8.ts"
import type { Replica } from "./replica.ts"

const MAX_WAITING = 1024
export const MAX_RUNNING = 16
const MAX_GUESSED = 10_000

export type Result = "repaired" | "undone" | "dropped"

export interface Repair {
  readonly key: string
  /** This client has set or deleted the key since the repair was asked for. */
  isOutdated: boolean
  /** Called at its end. */
  next: (() => void) | undefined
}

type Job = (repair: Repair) => Effect.Effect<unknown>

export const isSameItem = (a: Item<Payload>, b: Item<Payload>): boolean =>
  a.flags === b.flags && Bytes.Equivalence(Utf8.toBytes(a.value), Utf8.toBytes(b.value))

export const count = (outcome: Result, times = 1): Effect.Effect<void> =>
  Metric.update(Metric.withAttributes(MemcachedMetrics.repairs, { outcome }), times)

/** Runs repairs, one for a key at a time, and says how long their copies live. */
export class Repairs {
  readonly #repairs = new Map<string, Repair>()
  readonly #permits = Semaphore.makeUnsafe(MAX_RUNNING)
  /** Copies whose TTL was a guess, by key. Copying one of them on would keep an expired key alive for ever. */
  readonly #guessed = new Map<string, Set<Replica>>()
  readonly #fallback: Lifetime
  readonly #run: RunInBackground

  /** `fallback` is the copy's lifetime where the protocol does not tell the source's. */
  constructor(fallback: Lifetime, run: RunInBackground) {
    this.#fallback = fallback
    this.#run = run
  }

  /** The key's repair that waits or runs. */
  of(key: string): Repair | undefined {
    return this.#repairs.get(key)
  }

  outdate(key: string): void {
    this.#guessed.delete(key)
    const repair = this.#repairs.get(key)
    if (repair !== undefined) repair.isOutdated = true
  }

  drop(targets: number): void {
    this.#run(count("dropped", targets))
  }

  /** Runs a job in the background, unless too many wait. The key must have no repair. */
  start(key: string, targets: number, job: Job): void {
    if (this.#repairs.size >= MAX_WAITING) this.drop(targets)
    else this.#run(this.#begin(key, job))
  }

  /** Runs a job and waits for it, unless the key has a repair. */
  run(key: string, job: Job): Effect.Effect<unknown> {
    return Effect.suspend(() => (this.#repairs.has(key) ? Effect.void : this.#begin(key, job)))
  }

  /** Whether an item may be copied to a replica that has none, which may be because it has expired there. */
  mayFill(key: string, source: Replica, { ttl }: Reply.Hit): boolean {
    // Servers tick out of step, so two of them could hand an item's last second back and forth.
    return ttl === undefined ? this.#guessed.get(key)?.has(source) !== true : ttl > 1
  }

  /** The lifetime of a copy that is about to be made. */
  lifetimeOn(target: Replica, key: string, item: Reply.Hit, askedAtMillis: number): Lifetime {
    const remaining = remainingLifetime(item, askedAtMillis)
    if (remaining !== undefined) return remaining
    if (this.#guessed.size >= MAX_GUESSED) this.#guessed.clear()
    this.#guessed.set(key, (this.#guessed.get(key) ?? new Set()).add(target))
    return this.#fallback
  }

  /** The replica's item now has the lifetime that its writer chose. */
  forgetGuess(key: string, replica: Replica): void {
    this.#guessed.get(key)?.delete(replica)
  }

  #begin(key: string, job: Job): Effect.Effect<unknown> {
    const repair: Repair = { key, isOutdated: false, next: undefined }
    this.#repairs.set(key, repair)
    return Effect.ensuring(
      this.#permits.withPermit(Effect.suspend(() => job(repair))),
      Effect.sync(() => {
        this.#repairs.delete(key)
        repair.next?.()
      })
    )
  }
}
