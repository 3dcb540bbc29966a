/**
 * Schedules read repairs, and decides how long their copies live. A repair is optional work, so it runs in the
 * background within fixed limits, and is dropped beyond them. A later read can request it again.
 *
 * Replicas must not keep an expired key alive by copying it back and forth. So a copy gets the source's remaining TTL,
 * or a **guessed** one if the source does not report it. A miss is never filled from an item in its last second, or
 * from a copy with a guessed TTL.
 */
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

const MAX_REPAIRS = 1024
export const MAX_RUNNING = 16
const MAX_GUESSED_KEYS = 10_000

export type RepairResult = "repaired" | "undone" | "dropped"

export interface Repair {
  readonly key: string
  /** This client has set or deleted the key since the repair was asked for. */
  isOutdated: boolean
  onEnd: (() => void) | undefined
}

type RepairTask = (repair: Repair) => Effect.Effect<unknown>

export const isSameItem = (a: Item<Payload>, b: Item<Payload>): boolean =>
  a.flags === b.flags && Bytes.Equivalence(Utf8.toBytes(a.value), Utf8.toBytes(b.value))

export const countRepair = (outcome: RepairResult, times = 1): Effect.Effect<void> =>
  Metric.update(Metric.withAttributes(MemcachedMetrics.repairs, { outcome }), times)

/** A client's repairs, at most one for each key. */
export class Repairs {
  readonly #repairs = new Map<string, Repair>()
  readonly #permits = Semaphore.makeUnsafe(MAX_RUNNING)
  /** For each key, the replicas whose copy got `repairTtl` because the source's TTL was unknown. */
  readonly #guessed = new Map<string, Set<Replica>>()
  readonly #fallback: Lifetime
  readonly #run: RunInBackground

  /** `fallback` is a copy's lifetime on text and binary, which do not report the source's TTL. */
  constructor(fallback: Lifetime, run: RunInBackground) {
    this.#fallback = fallback
    this.#run = run
  }

  /** The key's queued or running repair. */
  of(key: string): Repair | undefined {
    return this.#repairs.get(key)
  }

  /** Called when this client sets or deletes the key. */
  outdate(key: string): void {
    this.#guessed.delete(key)
    const repair = this.#repairs.get(key)
    if (repair !== undefined) repair.isOutdated = true
  }

  /** Counts a dropped repair for each target replica. */
  drop(targets: number): void {
    this.#run(countRepair("dropped", targets))
  }

  /** Drops the repair if too many are queued. The key must not have one already. */
  runInBackground(key: string, targets: number, task: RepairTask): void {
    if (this.#repairs.size >= MAX_REPAIRS) this.drop(targets)
    else this.#run(this.#begin(key, task))
  }

  /** Does nothing if the key already has a repair. */
  runAndWait(key: string, task: RepairTask): Effect.Effect<unknown> {
    return Effect.suspend(() => (this.#repairs.has(key) ? Effect.void : this.#begin(key, task)))
  }

  /** Whether an item may be copied to a replica that misses, perhaps because the item has expired there. */
  mayFill(key: string, source: Replica, { ttl }: Reply.Hit): boolean {
    // Servers' clocks tick at different moments, so two could pass an item's last second back and forth for ever.
    return ttl === undefined ? this.#guessed.get(key)?.has(source) !== true : ttl > 1
  }

  /** The lifetime of a copy that is about to be made. */
  lifetimeOn(target: Replica, key: string, item: Reply.Hit, askedAtMillis: number): Lifetime {
    const remaining = remainingLifetime(item, askedAtMillis)
    if (remaining !== undefined) return remaining
    if (this.#guessed.size >= MAX_GUESSED_KEYS) this.#guessed.clear()
    this.#guessed.set(key, (this.#guessed.get(key) ?? new Set()).add(target))
    return this.#fallback
  }

  /** Called when the replica's copy has been replaced by an item with its writer's own TTL. */
  forgetGuess(key: string, replica: Replica): void {
    this.#guessed.get(key)?.delete(replica)
  }

  #begin(key: string, task: RepairTask): Effect.Effect<unknown> {
    const repair: Repair = { key, isOutdated: false, onEnd: undefined }
    this.#repairs.set(key, repair)
    return Effect.ensuring(
      this.#permits.withPermit(Effect.suspend(() => task(repair))),
      Effect.sync(() => {
        this.#repairs.delete(key)
        repair.onEnd?.()
      })
    )
  }
}
