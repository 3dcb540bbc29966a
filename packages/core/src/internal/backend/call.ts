import type { Cause } from "effect/Cause"
import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import type { Fiber } from "effect/Fiber"
import { constVoid } from "effect/Function"
import * as Tracer from "effect/Tracer"
import type { PendingWork } from "../support/pendingWork.ts"
import type { Answer } from "./answers.ts"

/** How long an answer took, and which server sent it. Answers that arrive together share one object. */
export interface Timing {
  readonly millis: number
  /** Undefined if no server was asked, or several, or a user's `Backend` hides it. */
  readonly server: string | undefined
}

export const noTiming: Timing = { millis: 0, server: undefined }

/** The server that an answer concerns. One that is marked down is never asked, so only the error names it. */
export const serverOf = (answer: Answer, timing: Timing): string | undefined =>
  timing.server ?? (answer._tag === "MemcachedError" ? answer.server : undefined)

/** Sees a call's answer just before the call's receiver does. */
export interface Observer {
  observe(answer: Answer, timing: Timing): void
}

/** The calls of one tick share one reading of the clock, taken when the tick ends. */
export interface Tick {
  /** `Infinity` until the tick has ended. */
  endedAt: number
}

/**
 * One command's wait for its answer. To save allocations and CPU cache misses, this object is also the entry in a
 * connection's queue, and the effect that `Effect.callback` runs on interruption.
 */
export abstract class Call extends Effectable.Class<void> {
  /** The call of the original caller. A root call refers to itself. */
  declare rootCall: RootCall
  declare observer: Observer | undefined
  /** The connection sets this and the next two fields when it queues the call. A root call also gets its first child's tick. */
  declare request: unknown
  declare tick: Tick
  /** What the call counts towards `maxPendingBytes`. */
  declare valueBytes: number

  // Fields are set here, because V8 does not inline the constructor of an intermediate class with field initializers.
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

  /** Returns the call to submit instead of this one, so that `observer` sees the answer first. */
  observedBy(observer: Observer): Call {
    const call: Call =
      this.observer === undefined ? this : new ChildCall(this.rootCall, (answer, timing) => this.settle(answer, timing))
    call.observer = observer
    return call
  }

  /** Runs when the caller is interrupted. */
  asEffect(): Effect.Effect<void> {
    return this.rootCall.abandon()
  }
}

/** A call that a filter makes on behalf of another call. */
export class ChildCall extends Call {
  declare protected readonly receive: (answer: Answer, timing: Timing) => void

  constructor(rootCall: RootCall, receive: (answer: Answer, timing: Timing) => void) {
    super(rootCall)
    this.receive = receive
  }
}

/** What filters may know of a caller's fiber. `cache` is where Effect keeps its tracing state. */
export interface Caller {
  readonly context: Context<never>
  readonly cache: Pick<Fiber.Cache, "span" | "tracer" | "tracerEnabled">
}

/** False under Effect's default tracer, which exports nothing. */
export const isTraced = ({ cache }: Caller): boolean =>
  cache.tracer !== undefined &&
  cache.span?.sampled === true &&
  cache.tracer !== Tracer.nativeTracer &&
  cache.tracerEnabled

/** Work that must stop when a call is abandoned. If `abandon` returns an effect, the interruption waits for it. */
export interface Abandonable {
  abandon(): Effect.Effect<void> | void
}

type Result = Effect.Effect<unknown, unknown, unknown>

/** The caller's own call. Its child calls share its context, and are abandoned with it. */
export class RootCall extends Call implements Caller {
  declare readonly context: Caller["context"]
  declare readonly cache: Caller["cache"]
  /** Whether a hit's value may be given as a string instead of bytes. */
  declare readonly acceptsText: boolean
  /** Once true, nothing more is sent. Commands already sent stay queued, so that later replies match their calls. */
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

  /** True if its first command is in a connection's queue, and is not sent before the current tick ends. */
  get isQueuedInThisTick(): boolean {
    return this.tick?.endedAt === Infinity
  }

  onAbandon(dependent: Abandonable): void {
    if (this.dependents === undefined) this.dependents = [dependent]
    else this.dependents.push(dependent)
  }

  abandon(): Effect.Effect<void> {
    this.isAbandoned = true
    const cleanups = this.dependents?.splice(0).flatMap((dependent) => dependent.abandon() ?? [])
    return cleanups === undefined ? Effect.void : Effect.all(cleanups, { discard: true })
  }

  /** Ends the caller with a defect or an interruption, which no answer can carry. Running `this` abandons the call. */
  crash(cause: Cause<unknown>): void {
    if (!this.isAbandoned) this.resume(Effect.andThen(Effect.uninterruptible(this), Effect.failCause(cause)))
  }
}

/** Returns the call to submit instead of `call`, which counts as pending work until it is settled or abandoned. */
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

/** A call that uses a caller's context, but continues if that caller is interrupted. */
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
