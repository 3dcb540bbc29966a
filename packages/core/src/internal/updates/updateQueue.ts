import type { Context } from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Path } from "../backend/path.ts"
import { backgroundScheduler, sleepKeepingProcessAlive } from "../support/time.ts"
import { CombinedWrite, MAX_STEPS_MILLIS, type WriteQueue } from "./combinedWrite.ts"
import type { WaitingUpdate } from "./waitingUpdate.ts"

/** The longest that a slow or nested `modify` blocks the queue. The others then proceed, and CAS keeps them correct. */
const MAX_EXCLUSIVE_MILLIS = 1000

/** A caller that makes its own attempts, while the others wait. */
export interface ExclusiveUpdate {
  readonly _tag: "Exclusive"
  readonly context: Context<never>
  readonly granted: Deferred.Deferred<void>
  readonly finished: Deferred.Deferred<void>
}

type QueuedUpdate = WaitingUpdate | ExclusiveUpdate

const dispatcher = backgroundScheduler.makeDispatcher()

/** The callers that are updating one key, oldest first. One combined write or one exclusive update runs at a time. */
export class UpdateQueue implements WriteQueue {
  readonly path: Path
  readonly key: string
  maxStepsMillis = MAX_STEPS_MILLIS
  maxUpdates = Infinity
  lastSequence = 0
  readonly #onIdle: () => void
  readonly #waiting = new Set<QueuedUpdate>()
  #state: "idle" | "starting" | "ended while starting" | "busy" = "idle"
  #write: CombinedWrite | undefined

  constructor(path: Path, key: string, onIdle: () => void) {
    this.path = path
    this.key = key
    this.#onIdle = onIdle
  }

  add(entry: QueuedUpdate): void {
    if (entry._tag === "Waiting") entry.sequence = ++this.lastSequence
    this.#waiting.add(entry)
    this.advance()
  }

  remove(entry: QueuedUpdate, isInterrupted: boolean): void {
    this.#waiting.delete(entry)
    if (this.#waiting.size > 0) return
    // Only once the queue is empty: a write whose first callers have left can still serve the later ones.
    if (isInterrupted) this.#write?.abandon()
    this.advance()
  }

  /** The updates ahead of the next exclusive one. */
  combinable(): ReadonlyArray<WaitingUpdate> {
    const updates: Array<WaitingUpdate> = []
    for (const entry of this.#waiting) {
      if (entry._tag === "Exclusive") break
      if (!entry.hasLeft && entry.retryFailure === undefined) updates.push(entry)
    }
    return updates
  }

  /** Starts whatever is next, unless something is running. */
  advance(): void {
    if (this.#state !== "idle") return
    // Set first, because a caller that `#firstReady` answers may synchronously add another update.
    this.#state = "starting"
    const first = this.#firstReady()
    if (first === undefined) {
      this.#state = "idle"
      return this.#waiting.size === 0 ? this.#onIdle() : undefined
    }
    if (first._tag === "Exclusive") this.#grant(first)
    else (this.#write = new CombinedWrite(this, first)).start()

    // If it ended synchronously, `onEnded` has changed the state.
    const hasEnded = this.#state !== "starting"
    this.#state = "busy"
    if (hasEnded && this.#waiting.size === 0) this.onEnded()
    // Scheduled, or a run of writes that end synchronously would block the event loop.
    else if (hasEnded) dispatcher.scheduleTask(() => this.onEnded(), 0)
  }

  onEnded(): void {
    this.#write = undefined
    if (this.#state === "starting") return void (this.#state = "ended while starting")
    this.#state = "idle"
    this.advance()
  }

  /** The update to run next. It first fails the earlier ones whose retries have run out. */
  #firstReady(): QueuedUpdate | undefined {
    for (const entry of this.#waiting) {
      if (entry._tag === "Exclusive") return entry
      if (entry.retryFailure !== undefined) entry.answer(entry.retryFailure)
      else if (!entry.hasLeft && !entry.isBackingOff) return entry
    }
    return undefined
  }

  #grant(update: ExclusiveUpdate): void {
    this.#waiting.delete(update)
    const held = Effect.andThen(
      Deferred.done(update.granted, Exit.void),
      Effect.raceFirst(Deferred.await(update.finished), sleepKeepingProcessAlive(MAX_EXCLUSIVE_MILLIS))
    )
    Effect.runForkWith(update.context)(held).addObserver(() => this.onEnded())
  }
}
