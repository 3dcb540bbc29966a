import type { Context } from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Path } from "../backend/path.ts"
import { backgroundScheduler, sleepKeepingProcessAlive } from "../support/time.ts"
import { CombinedWrite, LONGEST_STEPS_MILLIS, type WriteQueue } from "./combinedWrite.ts"
import type { WaitingUpdate } from "./waitingUpdate.ts"

/** CAS keeps the item safe without the queue, so a slow or nested `modify` need not hold up the others for longer. */
const LONGEST_EXCLUSIVE_MILLIS = 1000

/** A caller that makes its own attempts, while the others wait. */
export interface ExclusiveUpdate {
  readonly _tag: "Exclusive"
  readonly context: Context<never>
  readonly granted: Deferred.Deferred<void>
  readonly finished: Deferred.Deferred<void>
}

type Entry = WaitingUpdate | ExclusiveUpdate

const dispatcher = backgroundScheduler.makeDispatcher()

/** The callers that are updating one key, oldest first. One combined write or one exclusive update runs at a time. */
export class UpdateQueue implements WriteQueue {
  readonly path: Path
  readonly key: string
  maxMillis = LONGEST_STEPS_MILLIS
  maxUpdates = Infinity
  lastNumber = 0
  readonly #onIdle: () => void
  readonly #waiting = new Set<Entry>()
  #state: "idle" | "starting" | "ended while starting" | "busy" = "idle"
  #write: CombinedWrite | undefined

  constructor(path: Path, key: string, onIdle: () => void) {
    this.path = path
    this.key = key
    this.#onIdle = onIdle
  }

  add(entry: Entry): void {
    if (entry._tag === "Waiting") entry.number = ++this.lastNumber
    this.#waiting.add(entry)
    this.advance()
  }

  remove(entry: Entry, isInterrupted: boolean): void {
    this.#waiting.delete(entry)
    if (this.#waiting.size > 0) return
    // Not before: a write that has lost its first callers is still the fastest way for the next.
    if (isInterrupted) this.#write?.abandon()
    this.advance()
  }

  /** The updates ahead of the next exclusive one. */
  combinable(): ReadonlyArray<WaitingUpdate> {
    const updates: Array<WaitingUpdate> = []
    for (const entry of this.#waiting) {
      if (entry._tag === "Exclusive") break
      if (!entry.hasLeft && entry.contended === undefined) updates.push(entry)
    }
    return updates
  }

  /** Starts whatever is next, unless something is running. */
  advance(): void {
    if (this.#state !== "idle") return
    // From here on, since a caller that is answered may come back at once.
    this.#state = "starting"
    const first = this.#firstReady()
    if (first === undefined) {
      this.#state = "idle"
      return this.#waiting.size === 0 ? this.#onIdle() : undefined
    }
    if (first._tag === "Exclusive") this.#grant(first)
    else (this.#write = new CombinedWrite(this, first)).start()

    const hasExpired = this.#state !== "starting"
    this.#state = "busy"
    if (hasExpired && this.#waiting.size === 0) this.onEnded()
    // Writes that need no I/O would otherwise never let the event loop go on.
    else if (hasExpired) dispatcher.scheduleTask(() => this.onEnded(), 0)
  }

  onEnded(): void {
    this.#write = undefined
    if (this.#state === "starting") return void (this.#state = "ended while starting")
    this.#state = "idle"
    this.advance()
  }

  /** Whoever is to go next. Those ahead of it whose retries have run out are told so. */
  #firstReady(): Entry | undefined {
    for (const entry of this.#waiting) {
      if (entry._tag === "Exclusive") return entry
      if (entry.contended !== undefined) entry.answer(entry.contended)
      else if (!entry.hasLeft && !entry.isPausing) return entry
    }
    return undefined
  }

  #grant(update: ExclusiveUpdate): void {
    this.#waiting.delete(update)
    const held = Effect.andThen(
      Deferred.done(update.granted, Exit.void),
      Effect.raceFirst(Deferred.await(update.finished), sleepKeepingProcessAlive(LONGEST_EXCLUSIVE_MILLIS))
    )
    Effect.runForkWith(update.context)(held).addObserver(() => this.onEnded())
  }
}
