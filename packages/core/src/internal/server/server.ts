import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Fiber } from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import * as Metric from "effect/Metric"
import { MixedScheduler } from "effect/Scheduler"
import type { Scope } from "effect/Scope"
import * as MemcachedError from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type { Call } from "../backend/call.ts"
import { closed } from "../backend/replies.ts"
import { watchDeadlines } from "../connection/deadlines.ts"
import { Pipeline } from "../connection/pipeline.ts"
import { Pump } from "../connection/pump.ts"
import type { Session } from "../connection/session.ts"
import { breakdown, type Fault } from "../protocol/fault.ts"
import type { Request } from "../protocol/protocol.ts"
import { monotonicMillis } from "../support/time.ts"
import { handshake, type HandshakeOptions } from "./handshake.ts"
import { Health, isSilence } from "./health.ts"

export interface ServerOptions extends HandshakeOptions {
  readonly name: string
  readonly timeoutMillis: number
  readonly maxPendingCalls: number
  readonly maxPendingBytes: number
  readonly failureThreshold: number
  readonly onHealthChange: () => void
}

type RunFork = (effect: Effect.Effect<void>) => Fiber<void>

/** One attempt to connect, and the connection if it comes about. */
interface Link {
  fiber: Fiber<void> | undefined
  pump: Pump | undefined
  /** Until then a call that times out does not end the attempt. */
  readonly patientUntil: number
}

// `setImmediate` where there is one. Unlike a microtask, it also gathers callers that different sockets woke.
const { setImmediate: afterThisTurn } = new MixedScheduler()

/** How long a refused handshake answers for further calls, which would each cost a connection to learn the same. */
const REJECTION_MILLIS = 100

/** One server: opens its connection on demand, replaces it when it fails, and keeps the deadlines. */
export class Server {
  readonly name: string
  readonly #options: ServerOptions
  readonly #clock: Clock.Clock
  readonly #runFork: RunFork
  readonly #pipeline: Pipeline
  readonly #health: Health
  #link: Link | undefined
  #isWatched = false
  #hasConnected = false
  #spokeMeta = false
  #handshakeMillis = 0
  #rejection: { readonly error: MemcachedError.MemcachedError; readonly until: number } | undefined
  #repliesAtLastFailure = 0
  #closed: MemcachedError.MemcachedError | undefined
  #onIdle: (() => void) | undefined

  /** Closing the scope refuses new calls and waits for the others, which their deadlines bound. */
  static readonly make = Effect.fnUntraced(function* (options: ServerOptions): Effect.fn.Return<Server, never, Scope> {
    const server = new Server(options, yield* Clock.Clock, yield* FiberSet.makeRuntime())
    yield* Effect.addFinalizer(() => Effect.andThen(server.#drain(), server.#health.release))
    return server
  })

  private constructor(options: ServerOptions, clock: Clock.Clock, runFork: RunFork) {
    this.name = options.name
    this.#options = options
    this.#clock = clock
    this.#runFork = runFork
    this.#pipeline = new Pipeline({
      ...options,
      server: options.name,
      nowMillis: () => clock.currentTimeMillisUnsafe(),
      monotonicMillis: () => monotonicMillis(clock),
      scheduleFlush: () => afterThisTurn(this.#flush)
    })
    this.#health = new Health({
      ...options,
      server: options.name,
      probe: Effect.scoped(Effect.suspend(() => this.#handshake())),
      runFork,
      onChange: options.onHealthChange
    })
  }

  /** What a call would fail with at once. */
  get refusal(): MemcachedError.MemcachedError | undefined {
    return this.#closed ?? this.#health.down
  }

  submit(request: Request, call: Call): void {
    if (this.#rejection !== undefined && this.#rejection.until <= monotonicMillis(this.#clock))
      this.#rejection = undefined
    const refusal = this.refusal ?? this.#rejection?.error
    if (refusal === undefined) this.#pipeline.submit(request, call)
    else call.settle(refusal, 0)
  }

  readonly #flush = (): void => {
    this.#pipeline.endTurn()
    this.#advance()
  }

  /** A lone caller that a reply has just woken has nobody to share a write with, so it need not wait for the turn's end. */
  readonly #afterRead = (): void => {
    if (!this.#pipeline.hasSent && this.#pipeline.size <= 1) this.#flush()
  }

  /** Starts whatever the waiting calls need next. */
  #advance(): void {
    if (this.#pipeline.deadline === Infinity) return this.#checkIdle()
    if (!this.#isWatched) this.#watch()
    if (this.#link === undefined) this.#connect()
    else this.#link.pump?.flush()
  }

  #watch(): void {
    this.#isWatched = true
    this.#runFork(
      Effect.map(watchDeadlines(this.#pipeline, this.#clock, this.#options.timeoutMillis), (isOverdue) => {
        this.#isWatched = false
        if (isOverdue) this.#expire()
        else if (this.#pipeline.deadline < Infinity) this.#watch()
      })
    )
  }

  #expire(): void {
    const link = this.#link
    const isConnecting = link !== undefined && link.pump === undefined
    const advice = isConnecting
      ? "No new connection came about. Check the server, its address and `tls`"
      : "Check the server"
    const fault = breakdown(
      "Timeout",
      `The server left a call unanswered for ${this.#options.timeoutMillis} ms. ${advice}, or raise \`timeout\`.`
    )
    if (!isConnecting || link.patientUntil <= monotonicMillis(this.#clock)) return this.#drop(fault)
    this.#pipeline.reset(fault, true)
    this.#advance()
  }

  #handshake(): Effect.Effect<Session, Fault, Scope> {
    return Effect.map(Effect.timed(handshake(this.#options, this.#spokeMeta)), ([duration, session]) => {
      this.#handshakeMillis = Duration.toMillis(duration)
      return session
    })
  }

  #connect(): void {
    // A handshake takes several round trips, and may need longer than a timeout that is ample for a call.
    const patientUntil = monotonicMillis(this.#clock) + 2 * this.#handshakeMillis
    const link: Link = { fiber: undefined, pump: undefined, patientUntil }
    this.#link = link
    const fail = (fault: Fault): Effect.Effect<void> =>
      Effect.sync(() => (this.#link === link ? this.#drop(fault) : undefined))
    link.fiber = this.#runFork(
      Effect.gen({ self: this }, function* () {
        const session = yield* this.#handshake()
        if (this.#hasConnected)
          yield* Metric.update(Metric.withAttributes(MemcachedMetrics.reconnects, { server: this.name }), 1)
        this.#hasConnected = true
        this.#spokeMeta = session.dialect === "meta"
        this.#pipeline.session = session
        link.pump = new Pump(this.#pipeline, session, this.#afterRead, this.#checkIdle)
        return yield* link.pump.run()
      }).pipe(
        Effect.catch(fail),
        Effect.catchDefect((defect) => fail(breakdown("ConnectionFailed", Cause.pretty(Cause.die(defect)), defect))),
        Effect.scoped
      )
    )
  }

  /** Gives up the connection, so that a late reply has no way to reach a later call. */
  #drop(fault: Fault): void {
    const pipeline = this.#pipeline
    const link = this.#link
    this.#link = undefined
    link?.fiber?.interruptUnsafe()

    const wasOpen = link?.pump !== undefined
    if (pipeline.receivedReplies !== this.#repliesAtLastFailure || !isSilence(fault)) this.#health.succeeded()
    this.#repliesAtLastFailure = pipeline.receivedReplies
    // An idle connection that the server closes is no failure.
    if (isSilence(fault) && (!wasOpen || pipeline.hasSent) && this.#closed === undefined) this.#health.failed(fault)

    if (!wasOpen && (fault.reason === "AuthFailed" || fault.reason === "Unsupported")) {
      const error = MemcachedError.make(fault.reason, fault.message, { server: this.name })
      this.#rejection = { error, until: monotonicMillis(this.#clock) + REJECTION_MILLIS }
    }

    // Unsent calls get the next connection, unless there is no reason to expect better of it.
    pipeline.reset(fault, !wasOpen || fault.reason === "Timeout" || this.#health.down !== undefined)
    this.#advance()
  }

  readonly #checkIdle = (): void => {
    if (this.#onIdle !== undefined && this.#pipeline.size === 0) this.#onIdle()
  }

  #drain(): Effect.Effect<void> {
    return Effect.callback((resume) => {
      this.#closed = closed(this.name)
      this.#onIdle = () => resume(Effect.void)
      this.#checkIdle()
    })
  }
}
