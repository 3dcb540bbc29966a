/**
 * One attempt for several callers: one read, then each update's step on the result of the step before, then one write.
 * The updates that it does not answer stay in their queue for the next attempt.
 *
 * The longer the steps take, the likelier it is that another process writes first. So they have a time limit, which
 * shrinks quickly after a conflict and grows slowly after a success.
 */
import type { Cause } from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Keyed } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { type Answer, isValueRejected } from "../backend/answers.ts"
import { DetachedCall } from "../backend/call.ts"
import { hasExpired } from "../backend/commands.ts"
import type { Path } from "../backend/path.ts"
import { countError } from "../support/metrics.ts"
import { monotonicMillis } from "../support/time.ts"
import {
  changesNothing,
  type Current,
  isWritten,
  type Next,
  readOf,
  type ReadState,
  toReadState,
  writeOf
} from "./attempt.ts"
import { DecodedItem } from "./values.ts"
import type { StepExit, UpdateExit, WaitingUpdate } from "./waitingUpdate.ts"

/** The range of the time limit for one write's steps. It is checked between steps, so it cannot cut one short. */
const MIN_STEPS_MILLIS = 0.25
export const MAX_STEPS_MILLIS = 10

/** What a combined write needs of its key's queue. Each write adjusts the two limits for the next. */
export interface WriteQueue {
  readonly path: Path
  readonly key: string
  /** The time limit for the steps. The first step always runs. */
  maxStepsMillis: number
  /** Unlimited until a value is rejected. */
  maxUpdates: number
  /** The `sequence` of the newest update. */
  readonly lastSequence: number
  readonly hasSeveral: boolean
  /** The updates up to this `sequence` that are ahead of the next exclusive one, oldest first. */
  combinable(lastSequence: number): Generator<WaitingUpdate, undefined>
  answer(update: WaitingUpdate, result: UpdateExit): void
  /** The update has lost an attempt that began at this time. */
  pause(update: WaitingUpdate, attemptedAt: number): void
  onWriteEnded(): void
}

/** An update whose result is valid only if the write succeeds. */
interface Dependent {
  readonly update: WaitingUpdate
  readonly result: UpdateExit
  readonly writes: boolean
}

export class CombinedWrite {
  readonly #queue: WriteQueue
  /** The update that started this write. The commands use its context, and so its span. */
  readonly #starter: WaitingUpdate
  readonly #askedAt: number
  /**
   * The newest update when the read was sent. Later callers may know of a change that the read missed, so only a
   * successful write can answer them.
   */
  readonly #lastBeforeRead: number
  #readsExactExpiry = false
  #call: DetachedCall | undefined
  #isFinished = false
  #read!: ReadState
  #now = 0
  #updates!: Iterator<WaitingUpdate, undefined>
  /** A lone update saves reading the clock. */
  #hasTimeLimit = false
  #stepped = 0
  #stepsEndAt = Infinity
  /** What the steps so far have decided to write. */
  #next: Next = "keep"
  readonly #dependents: Array<Dependent> = []

  constructor(queue: WriteQueue, starter: WaitingUpdate) {
    this.#queue = queue
    this.#starter = starter
    this.#askedAt = starter.clock.currentTimeMillisUnsafe()
    this.#lastBeforeRead = queue.lastSequence
  }

  start(oldest: WaitingUpdate): void {
    const queue = this.#queue
    const askedAt = this.#askedAt
    const fail = (result: UpdateExit): void => {
      for (const update of queue.combinable(this.#lastBeforeRead)) queue.answer(update, result)
      this.#end()
    }
    this.#readsExactExpiry = !oldest.settings.setsExpiry
    this.#submit(readOf(queue.key, this.#readsExactExpiry), fail, (answer) => {
      const read = toReadState(answer, askedAt, this.#starter.context)
      if ("_tag" in read) return fail(Exit.fail(read))
      this.#read = read
      this.#now = this.#starter.clock.currentTimeMillisUnsafe()
      this.#updates = queue.combinable(queue.lastSequence)
      this.#hasTimeLimit = queue.hasSeveral
      // Steps that are no longer than a round trip add little to the risk of a conflict.
      queue.maxStepsMillis = Math.min(
        Math.max(queue.maxStepsMillis, this.#now - askedAt, MIN_STEPS_MILLIS),
        MAX_STEPS_MILLIS
      )
      this.#runSteps()
    })
  }

  /** Called when every caller has been interrupted. */
  abandon(): void {
    if (this.#call !== undefined) Effect.runFork(this.#call.abandon())
    this.#end()
  }

  /** A step may finish at once or later. Those that finish at once continue the loop, so the stack does not grow. */
  #runSteps(): void {
    for (let update = this.#nextUpdate(); update !== undefined; update = this.#nextUpdate()) {
      let state: "running" | "done" | "suspended" = "running"
      update.step(this.#current, this.#now, (result) => {
        if (result !== undefined && !this.#isFinished) this.#record(update, result)
        if (state === "suspended") this.#runSteps()
        else state = "done"
      })
      if (state === "running") return void (state = "suspended")
    }
    if (!this.#isFinished) this.#write()
  }

  #nextUpdate(): WaitingUpdate | undefined {
    const update = this.#updates.next().value
    if (update === undefined || this.#isFinished || this.#stepped >= this.#queue.maxUpdates) return undefined
    // The read asked for the exact expiry only if the oldest update needs it. Another that does waits for the next read.
    const needsExactExpiry =
      !update.settings.setsExpiry && this.#next === "keep" && this.#read.current?.lifetime?._tag === "Until"
    if (needsExactExpiry && !this.#readsExactExpiry) return undefined
    if (this.#hasTimeLimit) {
      const now = monotonicMillis(this.#starter.clock)
      // The limit starts again after a first step whose decode the others share, since every write needs one decode.
      const startsTimeLimit = this.#stepped === 0 || (this.#stepped === 1 && this.#next instanceof DecodedItem)
      if (startsTimeLimit) this.#stepsEndAt = now + this.#queue.maxStepsMillis
      if (now > this.#stepsEndAt) return undefined
    }
    this.#stepped++
    return update
  }

  get #current(): Current | undefined {
    const next = this.#next
    if (next === "keep") return this.#read.current
    return next === "remove" || hasExpired(next.lifetime, this.#now) ? undefined : next
  }

  #record(update: WaitingUpdate, stepped: StepExit): void {
    const change = Exit.isSuccess(stepped) ? stepped.value.next : "keep"
    const writes = this.#next === "keep" ? !changesNothing(this.#read, change) : change !== "keep"
    // A "keep" writes only when the read found a lease's placeholder, which is then deleted.
    if (writes) this.#next = change === "keep" ? "remove" : change
    const result = Exit.isSuccess(stepped) ? Exit.succeed(stepped.value.result) : stepped
    if (this.#next === "keep" && update.sequence <= this.#lastBeforeRead) this.#queue.answer(update, result)
    else this.#dependents.push({ update, result, writes })
  }

  #write(): void {
    if (this.#next === "keep") return this.#end()
    const queue = this.#queue
    const command = writeOf(queue.key, this.#read, this.#next)
    if (command._tag === "MemcachedError") return this.#onWriteError(command, true)
    const onCrash = (result: UpdateExit): void => this.#failWriters(result)
    this.#submit(command, onCrash, (answer) => {
      if (answer._tag === "MemcachedError") return this.#onWriteError(answer, false)
      if (isWritten(answer)) {
        queue.maxStepsMillis *= 1.25
        queue.maxUpdates *= 2
        for (const { result, update } of this.#dependents) queue.answer(update, result)
      } else {
        queue.maxStepsMillis /= 4
        // An update that arrived after the read has not had an attempt of its own, so it goes again at once.
        for (const { update } of this.#dependents)
          if (update.sequence <= this.#lastBeforeRead) queue.pause(update, this.#askedAt)
        // The time limit may have kept the starter's step from running. It would start write after write without end.
        if (!this.#dependents.some(({ update }) => update === this.#starter)) queue.pause(this.#starter, this.#askedAt)
      }
      this.#end()
    })
  }

  /** Only the final value is sent. If it is rejected, a retry with half the updates narrows down whose it is. */
  #onWriteError(error: MemcachedError, isUnsent: boolean): void {
    if (isValueRejected(error) && this.#dependents.filter(({ writes }) => writes).length > 1) {
      this.#queue.maxUpdates = Math.ceil(this.#stepped / 2)
      return this.#end()
    }
    // The telemetry filter counts the errors of commands that were sent.
    if (isUnsent) countError(error, this.#starter.context)
    this.#failWriters(Exit.fail(error))
  }

  /** The updates that changed nothing stay in the queue, and run again in the next write. */
  #failWriters(result: UpdateExit): void {
    for (const { update, writes } of this.#dependents) if (writes) this.#queue.answer(update, result)
    this.#end()
  }

  #submit(command: Keyed, onCrash: (result: UpdateExit) => void, onAnswer: (answer: Answer) => void): void {
    const crash = (cause: Cause<unknown>): void => onCrash(Exit.failCause(cause) as UpdateExit)
    this.#call = new DetachedCall(this.#starter, onAnswer, crash, this.#starter.settings.acceptsText)
    this.#queue.path.submit(command, this.#call)
  }

  #end(): void {
    if (this.#isFinished) return
    this.#isFinished = true
    this.#queue.onWriteEnded()
  }
}
