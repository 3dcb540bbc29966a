/**
 * One key's updates, oldest first, and every change of their state. They take turns. A **turn** is one combined write,
 * or one exclusive update, and goes to the oldest update that is not pausing after a conflict.
 *
 * | The queue is | Its updates wait for              | The wait ends                                                  |
 * | ------------ | --------------------------------- | -------------------------------------------------------------- |
 * | `Writing`    | A read, the steps and a write     | With the write's answer, which the client's `timeout` bounds,  |
 * |              |                                   | or when every caller has been interrupted                      |
 * | `Exclusive`  | One caller's attempts and pauses  | When that call ends, or after `MAX_EXCLUSIVE_MILLIS`           |
 * | `AllPausing` | Their own `retry` pauses          | When any pause ends, or a new update arrives                   |
 * | `Yielding`   | The event loop                    | After this tick                                                |
 *
 * A call waits for the turns of those ahead of it, and then makes at least one attempt. That wait is taken off its
 * retries (`backoffOf`). So if every attempt loses, a call ends after its own retries plus one attempt for each call
 * ahead of it.
 */
import type { Context } from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import type { Path } from "../backend/path.ts"
import { backgroundScheduler, sleepKeepingProcessAlive } from "../support/time.ts"
import { CombinedWrite, MAX_STEPS_MILLIS, type WriteQueue } from "./combinedWrite.ts"
import { type Link, LinkedList } from "./linkedList.ts"
import type { UpdateExit, WaitingUpdate } from "./waitingUpdate.ts"

/** The longest that a slow or nested `modify` blocks the queue. The others then proceed, and CAS keeps them correct. */
const MAX_EXCLUSIVE_MILLIS = 1000

/** A caller that makes its own attempts once `granted`, while the others wait. */
export interface ExclusiveUpdate {
  readonly _tag: "Exclusive"
  readonly context: Context<never>
  readonly granted: Deferred.Deferred<void>
  state: UpdateState
}

type QueuedUpdate = WaitingUpdate | ExclusiveUpdate

export type UpdateState =
  /** Not yet added, or else answered, interrupted or granted its exclusive turn. */
  | { readonly _tag: "Outside" }
  | { readonly _tag: "Ready"; readonly link: Link<QueuedUpdate> }
  /** After a conflict. It starts no write, but takes part in those that other updates start. */
  | { readonly _tag: "Pausing"; readonly link: Link<QueuedUpdate>; readonly pause: Fiber<void, unknown> }

type QueueState =
  | { readonly _tag: "Empty" | "AllPausing" | "Yielding" }
  /** An update whose retries run out fails only after the write, which may still store its change. */
  | { readonly _tag: "Writing"; readonly write: CombinedWrite; readonly outOfRetries: Array<() => void> }
  | { readonly _tag: "Exclusive"; readonly update: ExclusiveUpdate; readonly timer: Fiber<void> }

const dispatcher = backgroundScheduler.makeDispatcher()

/**
 * How many turns, of any key, are being started further up the stack. Starting one may run a caller, which may end
 * this turn or another key's. That queue then yields, or a run of such turns would overflow the stack.
 */
let startingTurns = 0

export class UpdateQueue implements WriteQueue {
  readonly path: Path
  readonly key: string
  maxStepsMillis = MAX_STEPS_MILLIS
  maxUpdates = Infinity
  lastSequence = 0
  readonly #onEmpty: () => void
  readonly #updates = new LinkedList<QueuedUpdate>()
  #state: QueueState = { _tag: "Empty" }

  constructor(path: Path, key: string, onEmpty: () => void) {
    this.path = path
    this.key = key
    this.#onEmpty = onEmpty
  }

  get hasSeveral(): boolean {
    return this.#updates.first?.next !== undefined
  }

  /** Lazy, so that a write costs no more than the updates that it takes, however many wait. */
  *combinable(lastSequence: number): Generator<WaitingUpdate, undefined> {
    for (let link = this.#updates.first; link !== undefined; link = link.next) {
      const update = link.value
      if (update._tag === "Exclusive" || update.sequence > lastSequence) return
      if (update.state._tag !== "Outside") yield update
    }
  }

  add(update: QueuedUpdate): void {
    if (update._tag === "Waiting") update.sequence = ++this.lastSequence
    update.state = { _tag: "Ready", link: this.#updates.append(update) }
    if (this.#state._tag === "Empty") this.#startTurn()
    // The write would run the pausing callers on this caller's stack, and each of those may do the same on another key.
    else if (this.#state._tag === "AllPausing") this.#yield()
  }

  /** The update's call has ended. If it is still in the queue, it was interrupted. */
  onCallEnded(update: QueuedUpdate): void {
    const state = this.#state
    if (state._tag === "Exclusive" && state.update === update) return state.timer.interruptUnsafe()
    // A write whose first callers have left can still serve the later ones.
    if (!this.#remove(update) || this.#updates.first !== undefined) return
    if (state._tag === "Writing") state.write.abandon()
    else if (state._tag === "AllPausing") this.#endTurn()
  }

  answer(update: WaitingUpdate, result: UpdateExit): void {
    if (this.#remove(update)) update.wake(result)
  }

  pause(update: WaitingUpdate, attemptedAt: number): void {
    if (update.state._tag !== "Ready") return
    const pause = Effect.runForkWith(update.context)(update.backoff(attemptedAt))
    // The schedule is a user's code, which may have interrupted the caller.
    if (update.state._tag !== "Ready") return pause.interruptUnsafe()
    const { link } = update.state
    update.state = { _tag: "Pausing", link, pause }
    pause.addObserver((exit) => {
      if (update.state._tag === "Outside") return
      if (Exit.isSuccess(exit)) update.state = { _tag: "Ready", link }
      else if (this.#state._tag === "Writing") this.#state.outOfRetries.push(() => this.answer(update, exit))
      else this.answer(update, exit)
      if (this.#state._tag === "AllPausing") this.#endTurn()
    })
  }

  onWriteEnded(): void {
    if (this.#state._tag === "Writing") for (const fail of this.#state.outOfRetries) fail()
    this.#endTurn()
  }

  #startTurn(): void {
    let link = this.#updates.first
    while (link?.value.state._tag === "Pausing") link = link.next
    if (link === undefined) return this.#rest()
    startingTurns++
    try {
      if (link.value._tag === "Exclusive") this.#startExclusive(link.value)
      else this.#startWrite(link.value)
    } finally {
      startingTurns--
    }
  }

  #startWrite(starter: WaitingUpdate): void {
    const write = new CombinedWrite(this, starter)
    this.#state = { _tag: "Writing", write, outOfRetries: [] }
    // Only pausing updates are ahead of the starter, and an exclusive one never pauses in the queue.
    write.start(this.#updates.first!.value as WaitingUpdate)
  }

  /** The turn lasts as long as its timer, which the end of the call interrupts. */
  #startExclusive(update: ExclusiveUpdate): void {
    this.#remove(update)
    const timer = Effect.runForkWith(update.context)(sleepKeepingProcessAlive(MAX_EXCLUSIVE_MILLIS))
    this.#state = { _tag: "Exclusive", update, timer }
    timer.addObserver(() => this.#endTurn())
    Deferred.doneUnsafe(update.granted, Exit.void)
  }

  #endTurn(): void {
    if (startingTurns > 0 && this.#updates.first !== undefined) this.#yield()
    else this.#startTurn()
  }

  #yield(): void {
    this.#state = { _tag: "Yielding" }
    dispatcher.scheduleTask(() => this.#startTurn(), 0)
  }

  /** No update is ready. An empty queue is not used again. */
  #rest(): void {
    const isEmpty = this.#updates.first === undefined
    this.#state = { _tag: isEmpty ? "Empty" : "AllPausing" }
    if (isEmpty) this.#onEmpty()
  }

  /** False if the update had left already. */
  #remove(update: QueuedUpdate): boolean {
    const { state } = update
    if (state._tag === "Outside") return false
    update.state = { _tag: "Outside" }
    this.#updates.remove(state.link)
    if (state._tag === "Pausing") state.pause.interruptUnsafe()
    return true
  }
}
