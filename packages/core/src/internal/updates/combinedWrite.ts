/**
 * One attempt for several callers: a read, each update's step on what the one before it left, and one write. The
 * updates that it does not answer stay in their queue for the next attempt.
 *
 * The longer the steps take, the likelier it is that another process writes first. So they have a time limit, which
 * halves after a conflict and grows again after a success.
 */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Keyed } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import { DetachedCall } from "../backend/call.ts"
import { hasExpired } from "../backend/commands.ts"
import type { Path } from "../backend/path.ts"
import { countError } from "../support/metrics.ts"
import { monotonicMillis } from "../support/time.ts"
import { changesNothing, type Current, isWritten, type Next, type Read, readOf, toRead, writeOf } from "./attempt.ts"
import type { Result, StepResult, WaitingUpdate } from "./waitingUpdate.ts"

/** Also the longest that the steps hold the event loop. */
export const LONGEST_STEPS_MILLIS = 10

/** What a combined write needs of its key's queue. It sets the two limits for the next one. */
export interface WriteQueue {
  readonly path: Path
  readonly key: string
  /** For the steps after the first. */
  maxMillis: number
  maxUpdates: number
  /** The number of the update that came last. */
  readonly lastNumber: number
  combinable(): ReadonlyArray<WaitingUpdate>
  advance(): void
  onEnded(): void
}

/** An update whose result holds only if the write does. */
interface Dependent {
  readonly update: WaitingUpdate
  readonly result: Result
  readonly writes: boolean
}

const REFUSALS_OF_CONTENT: ReadonlySet<string> = new Set(["ValueTooLarge", "InvalidArgument", "CodecError"])

export class CombinedWrite {
  readonly #queue: WriteQueue
  /** The commands run in its context, and their spans belong to it. */
  readonly #first: WaitingUpdate
  readonly #clock: Clock.Clock
  /** Later updates may have seen a change that the read has not. Only a write that holds proves that there was none. */
  readonly #lastBeforeRead: number
  #keepsExpiry = false
  #call: DetachedCall | undefined
  #hasExpired = false
  #read!: Read
  #now = 0
  #updates: ReadonlyArray<WaitingUpdate> = []
  #stepped = 0
  #stepsEndAt = Infinity
  #next: Next = "keep"
  readonly #dependents: Array<Dependent> = []

  constructor(queue: WriteQueue, first: WaitingUpdate) {
    this.#queue = queue
    this.#first = first
    this.#clock = Context.get(first.context, Clock.Clock)
    this.#lastBeforeRead = queue.lastNumber
  }

  start(): void {
    const queue = this.#queue
    const askedAt = this.#clock.currentTimeMillisUnsafe()
    const fail = (result: Result): void => {
      for (const update of queue.combinable()) if (update.number <= this.#lastBeforeRead) update.answer(result)
      this.#end()
    }
    this.#keepsExpiry = queue.combinable().some(({ settings }) => !settings.setsExpiry)
    this.#submit(readOf(queue.key, this.#keepsExpiry), fail, (answer) => {
      const read = toRead(answer, askedAt, this.#first.context)
      if ("_tag" in read) return fail(Exit.fail(read))
      this.#read = read
      this.#now = this.#clock.currentTimeMillisUnsafe()
      this.#updates = queue.combinable()
      // Steps that are no longer than a round trip add little to the risk of a conflict.
      queue.maxMillis = Math.min(Math.max(queue.maxMillis, this.#now - askedAt, 0.25), LONGEST_STEPS_MILLIS)
      this.#runSteps()
    })
  }

  /** Every caller has left. */
  abandon(): void {
    if (this.#call !== undefined) Effect.runFork(this.#call.abandon())
    this.#end()
  }

  /** A loop, although a step may end later than it is asked for: a recursion would overflow the stack. */
  #runSteps(): void {
    for (let update = this.#nextUpdate(); update !== undefined; update = this.#nextUpdate()) {
      const stepping = update
      let state: "asked" | "done" | "awaited" = "asked"
      stepping.step(this.#current, this.#now, (result) => {
        if (result !== undefined && !this.#hasExpired) this.#record(stepping, result)
        if (state === "awaited") this.#runSteps()
        else state = "done"
      })
      if (state === "asked") return void (state = "awaited")
    }
    if (!this.#hasExpired) this.#write()
  }

  #nextUpdate(): WaitingUpdate | undefined {
    const update = this.#updates[this.#stepped]
    if (update === undefined || this.#hasExpired || this.#stepped >= this.#queue.maxUpdates) return undefined
    // It came after the read was sent, and needs the exact expiry that this read did not ask for.
    const isEstimate = !this.#keepsExpiry && this.#next === "keep" && this.#read.current?.lifetime?._tag === "Until"
    if (isEstimate && !update.settings.setsExpiry) return undefined
    if (this.#stepped > 0) {
      const now = monotonicMillis(this.#clock)
      if (this.#stepped === 1) this.#stepsEndAt = now + this.#queue.maxMillis
      if (now > this.#stepsEndAt) return undefined
    }
    this.#stepped++
    return update
  }

  get #current(): Current | undefined {
    const next = this.#next
    return next === "keep"
      ? this.#read.current
      : next === "remove" || hasExpired(next.lifetime, this.#now)
        ? undefined
        : next
  }

  #record(update: WaitingUpdate, stepped: StepResult): void {
    const change = Exit.isSuccess(stepped) ? stepped.value.next : "keep"
    const writes = this.#next === "keep" ? !changesNothing(this.#read, change) : change !== "keep"
    if (writes) this.#next = change === "keep" ? "remove" : change
    const result = Exit.isSuccess(stepped) ? Exit.succeed(stepped.value.result) : stepped
    if (this.#next === "keep" && update.number <= this.#lastBeforeRead) update.answer(result)
    else this.#dependents.push({ update, result, writes })
  }

  #write(): void {
    if (this.#next === "keep") return this.#end()
    const queue = this.#queue
    const command = writeOf(queue.key, this.#read, this.#next)
    if (command._tag === "MemcachedError") return this.#onWriteError(command, true)
    const fail = (result: Result): void => this.#failWriters(result)
    this.#submit(command, fail, (answer) => {
      if (answer._tag === "MemcachedError") return this.#onWriteError(answer, false)
      if (isWritten(answer)) {
        queue.maxMillis *= 2
        queue.maxUpdates *= 2
        for (const { result, update } of this.#dependents) update.answer(result)
      } else {
        queue.maxMillis /= 2
        for (const { update } of this.#dependents)
          if (update.number <= this.#lastBeforeRead) update.pause(() => queue.advance())
      }
      this.#end()
    })
  }

  /** Only the last value is sent. If that is refused, halving the write finds out whose change is at fault. */
  #onWriteError(error: MemcachedError, isUnsent: boolean): void {
    if (REFUSALS_OF_CONTENT.has(error.reason._tag) && this.#dependents.filter(({ writes }) => writes).length > 1) {
      this.#queue.maxUpdates = Math.ceil(this.#stepped / 2)
      return this.#end()
    }
    if (isUnsent) countError(error, this.#first.context)
    this.#failWriters(Exit.fail(error))
  }

  #failWriters(result: Result): void {
    for (const { update, writes } of this.#dependents) if (writes) update.answer(result)
    this.#end()
  }

  #submit(command: Keyed, onCrash: (result: Result) => void, onAnswer: (answer: Answer) => void): void {
    const { acceptsText } = this.#first.settings
    this.#call = new DetachedCall(
      this.#first,
      onAnswer,
      (cause) => onCrash(Exit.failCause(cause) as Result),
      acceptsText
    )
    this.#queue.path.submit(command, this.#call)
  }

  #end(): void {
    if (this.#hasExpired) return
    this.#hasExpired = true
    this.#queue.onEnded()
  }
}
