import * as Bytes from "effect/Bytes"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Semaphore from "effect/Semaphore"
import type { Lifetime, Payload } from "../../Command.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type * as Reply from "../../Reply.ts"
import { remainingLifetime, storeOver } from "../backend/commands.ts"
import { attempt, send } from "../backend/path.ts"
import type { RunInBackground } from "../support/background.ts"
import type { Item } from "../support/shapes.ts"
import * as Utf8 from "../support/utf8.ts"
import type { Replica } from "./replica.ts"

const MAX_WAITING = 1024
const MAX_RUNNING = 16
const MAX_GUESSED = 10_000

type Result = "repaired" | "undone" | "dropped"

interface Repair {
  readonly key: string
  readonly source: Replica
  /** This client has written or deleted the key since the repair was asked for. */
  isOutdated: boolean
}

export const isSameItem = (a: Item<Payload>, b: Item<Payload>): boolean =>
  a.flags === b.flags && Bytes.Equivalence(Utf8.toBytes(a.value), Utf8.toBytes(b.value))

const count = (outcome: Result, times = 1): Effect.Effect<void> =>
  Metric.update(Metric.withAttributes(MemcachedMetrics.repairs, { outcome }), times)

const read = ({ path }: Replica, key: string) => attempt(path, { _tag: "Gets", key })

/** Copies items to the replicas that lack them, in the background. */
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

  outdate(key: string): void {
    this.#guessed.delete(key)
    const repair = this.#repairs.get(key)
    if (repair !== undefined) repair.isOutdated = true
  }

  request(key: string, source: Replica, targets: ReadonlyArray<Replica>): void {
    if (this.#repairs.has(key)) return
    const isSettled = [source, ...targets].every((replica) => replica.isTrusted(key) && !replica.isWriting(key))
    if (!isSettled || this.#repairs.size >= MAX_WAITING) return void this.#run(count("dropped", targets.length))
    const repair: Repair = { key, source, isOutdated: false }
    this.#repairs.set(key, repair)
    const copies = Effect.forEach(targets, (target) => Effect.flatMap(this.#copy(repair, target), count), {
      concurrency: "unbounded"
    })
    this.#run(
      Effect.ensuring(
        this.#permits.withPermit(copies),
        Effect.sync(() => this.#repairs.delete(key))
      )
    )
  }

  #copy(repair: Repair, target: Replica): Effect.Effect<Result> {
    const { key, source } = repair
    return Effect.gen({ self: this }, function* () {
      // Read afresh: this gives the TTL, and the first read may be old by now.
      const askedAt = yield* Clock.currentTimeMillis
      const item = yield* read(source, key)
      if (item._tag !== "Hit" || repair.isOutdated) return "dropped"
      // Servers tick out of step, so two of them could hand an item's last second back and forth.
      if (item.ttl === undefined ? this.#guessed.get(key)?.has(source) : item.ttl <= 1) return "dropped"
      if (item.ttl === undefined) this.#noteGuess(key, target)
      const lifetime = remainingLifetime(item, askedAt) ?? this.#fallback

      target.unverified.add(key)
      const added = yield* attempt(target.path, storeOver(key, undefined, { ...item, lifetime }, true))
      if (added._tag === "MemcachedError" ? !added.mayHaveApplied : added._tag !== "Stored") return "dropped"

      // Another process's write or delete, or the expiry, shows only on the source.
      const after = yield* read(source, key)
      const stands = after._tag === "Hit" && after.token === item.token && isSameItem(after, item) && !repair.isOutdated
      if (stands && added._tag === "Stored") return "repaired"
      yield* this.#undo(target, key, item, added._tag === "Stored" ? added : undefined)
      return "undone"
    }).pipe(Effect.ensuring(Effect.sync(() => target.unverified.delete(key))))
  }

  #noteGuess(key: string, target: Replica): void {
    if (this.#guessed.size >= MAX_GUESSED) this.#guessed.clear()
    this.#guessed.set(key, (this.#guessed.get(key) ?? new Set()).add(target))
  }

  /** Removes the copy, but not a newer write that has replaced it. */
  #undo(target: Replica, key: string, copy: Reply.Hit, added: Reply.Stored | undefined): Effect.Effect<void> {
    const remove = (token: Reply.Stored["token"]) => send(target.path, { _tag: "Delete", key, token })
    const undo =
      added?.token === undefined
        ? Effect.flatMap(send(target.path, { _tag: "Gets", key }), (found) =>
            found._tag === "Hit" && isSameItem(found, copy) ? Effect.asVoid(remove(found.token)) : Effect.void
          )
        : Effect.asVoid(remove(added.token))
    return Effect.catch(undo, () => Effect.sync(() => target.markMissed(key, 0)))
  }
}
