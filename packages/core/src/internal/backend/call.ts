import type { Cause } from "effect/Cause"
import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import type { Fiber } from "effect/Fiber"
import { constVoid } from "effect/Function"
import type { PendingWork } from "../support/pendingWork.ts"
import type { Answer } from "./answers.ts"

/** How an answer came. Answers that arrive together share one. */
export interface Timing {
  readonly millis: number
  /** Undefined if no server was asked, or several, or a user's `Backend` hides it. */
  readonly server: string | undefined
}

export const noTiming: Timing = { millis: 0, server: undefined }

/** A server that is marked down is named only in the error. */
export const serverOf = (answer: Answer, timing: Timing): string | undefined =>
  timing.server ?? (answer._tag === "MemcachedError" ? answer.server : undefined)

export interface Observer {
  observe(answer: Answer, timing: Timing): void
}

/** The calls of one event-loop turn share one reading of the clock, taken when the turn ends. */
export interface Tick {
  /** Infinite until then. */
  endedAt: number
}

/**
 * One command's wait for its answer. Every object costs a waiting call a cache miss, so this one is also the entry in a
 * connection's queue, and the effect that `Effect.callback` runs on interruption.
 */
export abstract class Call extends Effectable.Class<void> {
  /** Who waits at the far end. */
  declare rootCall: RootCall
  declare observer: Observer | undefined
  /** Set on entering a queue, as are the next two. What it holds is the connection's business. */
  declare request: unknown
  declare tick: Tick
  /** Its share of the limit on queued bytes. */
  declare valueBytes: number

  // V8 does not inline the constructor of a middle class that has field initializers.
  constructor(rootCall: RootCall | undefined) {
    super()
    this.rootCall = rootCall ?? (this as Call as RootCall)
    this.observer = undefined
    this.request = this.tick = undefined!
    this.valueBytes = 0
  }

  protected abstract receive(answer: Answer, timing: Timing): void

  settle(answer: Answer, timing: Timing): void {
    this.observer?.observe(answer, timing)
    this.receive(answer, timing)
  }

  /** The call to submit in place of this one, so that `observer` sees the answer first. */
  observedBy(observer: Observer): Call {
    const call: Call =
      this.observer === undefined ? this : new ChildCall(this.rootCall, (answer, timing) => this.settle(answer, timing))
    call.observer = observer
    return call
  }

  asEffect(): Effect.Effect<void> {
    return this.rootCall.abandon()
  }
}

/** A call that a filter makes for somebody else's. */
export class ChildCall extends Call {
  declare protected readonly receive: (answer: Answer, timing: Timing) => void

  constructor(rootCall: RootCall, receive: (answer: Answer, timing: Timing) => void) {
    super(rootCall)
    this.receive = receive
  }
}

/** What filters may know of a caller. */
export interface Caller {
  readonly context: Context<never>
  readonly cache: Pick<Fiber.Cache, "span" | "tracer" | "tracerEnabled">
}

/** Work that must stop when its caller leaves. The caller waits for the effect, if one is given. */
export interface Abandonable {
  abandon(): Effect.Effect<void> | void
}

type Result = Effect.Effect<unknown, unknown, unknown>

/** The call of whoever waits. The calls that filters make for it share its context, and are abandoned with it. */
export class RootCall extends Call implements Caller {
  declare readonly context: Caller["context"]
  declare readonly cache: Caller["cache"]
  declare readonly acceptsText: boolean
  /** Once true, nothing more is sent. What has been sent keeps its place, so that later replies still line up. */
  declare isAbandoned: boolean
  declare private readonly toResult: (answer: Answer) => Result
  declare private readonly resume: (result: Result) => void
  declare private dependents: Array<Abandonable> | undefined

  constructor(
    { cache, context }: Caller,
    toResult: (answer: never) => Result,
    resume: (result: never) => void,
    acceptsText: boolean
  ) {
    super(undefined)
    this.context = context
    this.cache = cache
    this.acceptsText = acceptsText
    this.isAbandoned = false
    this.toResult = toResult as RootCall["toResult"]
    this.resume = resume as RootCall["resume"]
    this.dependents = undefined
  }

  protected receive(answer: Answer): void {
    if (!this.isAbandoned) this.resume(this.toResult(answer))
  }

  onAbandon(dependent: Abandonable): void {
    if (this.dependents === undefined) this.dependents = [dependent]
    else this.dependents.push(dependent)
  }

  abandon(): Effect.Effect<void> {
    this.isAbandoned = true
    const endings = this.dependents?.splice(0).flatMap((dependent) => dependent.abandon() ?? [])
    return endings === undefined ? Effect.void : Effect.all(endings, { discard: true })
  }

  /** Ends the caller with a defect or an interruption, which no answer can carry. */
  crash(cause: Cause<unknown>): void {
    if (!this.isAbandoned) this.resume(Effect.andThen(Effect.uninterruptible(this), Effect.failCause(cause)))
  }
}

/** The call to submit in place of one that may take several commands, so that closing waits for all of them. */
export const tracked = (pendingWork: PendingWork, call: Call): Call => {
  let end: (() => void) | undefined = pendingWork.begin()
  const endOnce = (): void => {
    const pending = end
    end = undefined
    pending?.()
  }
  call.rootCall.onAbandon({ abandon: endOnce })
  return call.observedBy({ observe: endOnce })
}

/** A call with a caller's context that goes on when the caller leaves. */
export class DetachedCall extends RootCall {
  readonly #onCrash: (cause: Cause<unknown>) => void

  constructor(
    caller: Caller,
    onAnswer: (answer: Answer) => void,
    onCrash: (cause: Cause<unknown>) => void,
    acceptsText = false
  ) {
    super(caller, (answer) => Effect.succeed(onAnswer(answer)), constVoid, acceptsText)
    this.#onCrash = onCrash
  }

  override crash(cause: Cause<unknown>): void {
    this.#onCrash(cause)
  }
}
