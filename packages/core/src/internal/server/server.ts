/**
 * One server: opens its connection on demand, replaces it when it fails, and enforces the timeout. A connection that
 * has failed or timed out is never used again, so a late reply cannot reach a later call.
 *
 * `connectAttempts.ts` tracks the connections that are being opened, and `health.ts` marks the server down and up.
 */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { Scope } from "effect/Scope"
import * as MemcachedError from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import { type Call, noTiming } from "../backend/call.ts"
import { closed } from "../backend/replies.ts"
import { Pipeline, TLS_SILENCE_MILLIS } from "../connection/pipeline.ts"
import { SocketLoops } from "../connection/socketLoops.ts"
import { CapabilityCache } from "../handshake/capabilityCache.ts"
import { handshake } from "../handshake/handshake.ts"
import type { ConnectOptions } from "../handshake/serialConnection.ts"
import { connectionFault, type Fault } from "../protocol/fault.ts"
import type { Request } from "../protocol/protocol.ts"
import { BatchReader, INITIAL_SLICE_READS, type ReadTarget } from "../sequencing/batchReader.ts"
import { Sequencer } from "../sequencing/sequencer.ts"
import { makeBackground, type RunInBackground } from "../support/background.ts"
import { sharedIn } from "../support/sharedSeries.ts"
import { afterThisTick, keepingProcessAlive, monotonicMillis } from "../support/time.ts"
import { type Checks, untilOverdue } from "../support/timeout.ts"
import { type ConnectAttempt, ConnectAttempts } from "./connectAttempts.ts"
import { Health, isNoResponse } from "./health.ts"

export interface ServerOptions extends ConnectOptions {
  readonly name: string
  readonly maxPendingCalls: number
  readonly maxPendingBytes: number
  readonly failureThreshold: number
  readonly onHealthChange: () => void
  readonly isClientClosing: () => boolean
}

/** How long new calls reuse a rejected handshake's error. Otherwise each would connect, only to get the same one. */
const HANDSHAKE_ERROR_MILLIS = 100

/** Short, because the timer keeps the process alive until the first check after the last reply. */
const MAX_CHECK_MILLIS = 100

export class Server {
  readonly _tag = "Server"
  readonly name: string
  readonly #options: ServerOptions
  readonly #clock: Clock.Clock
  readonly #run: RunInBackground
  readonly #pipeline: Pipeline
  readonly #sequencer: Sequencer
  readonly #health: Health
  readonly #readTarget: ReadTarget
  readonly #capabilityCache: CapabilityCache
  readonly #attempts = new ConnectAttempts((attempt) => this.#connect(attempt))
  #connection: { readonly attempt: ConnectAttempt; readonly loops: SocketLoops } | undefined
  #isWatchingTimeout = false
  #handshakeError: { readonly error: MemcachedError.MemcachedError; readonly until: number } | undefined
  #repliesAtLastDrop = 0
  #closedError: MemcachedError.MemcachedError | undefined
  #onIdle: (() => void) | undefined

  /** Closing the scope refuses new calls, and waits until the pending ones are answered or time out. */
  static readonly make = Effect.fnUntraced(function* (options: ServerOptions): Effect.fn.Return<Server, never, Scope> {
    const context = yield* Effect.context()
    const server = new Server(options, context, yield* makeBackground)
    // A gauge that is not removed would report the server's last state for ever. The counts of a client that closes
    // stay, since an exporter may have yet to read them.
    const removeSeries = (wasRemovedFromList: boolean): void => {
      if (!server.#health.removeGauge() || !wasRemovedFromList) return
      Metric.removeUnsafe(Metric.withAttributes(MemcachedMetrics.reconnects, { server: options.name }), context)
      for (const listener of sharedIn(context).onServerRemoved) listener(options.name)
    }
    yield* Effect.addFinalizer(() => {
      const wasRemovedFromList = !options.isClientClosing()
      return Effect.map(server.#drain(), () => removeSeries(wasRemovedFromList))
    })
    return server
  })

  private constructor(options: ServerOptions, context: Context.Context<never>, run: RunInBackground) {
    const clock = Context.get(context, Clock.Clock)
    this.name = options.name
    this.#options = options
    this.#clock = clock
    this.#run = run
    this.#capabilityCache = new CapabilityCache(options)
    this.#pipeline = new Pipeline({
      ...options,
      server: options.name,
      nowMillis: () => clock.currentTimeMillisUnsafe(),
      monotonicMillis: () => monotonicMillis(clock),
      scheduleFlush: () => {
        afterThisTick(this.#flush)
        if (!this.#isWatchingTimeout) this.#watchTimeout()
      }
    })
    this.#sequencer = new Sequencer(this.#pipeline, options, clock)
    this.#readTarget = {
      pipeline: this.#pipeline,
      sequencer: this.#sequencer,
      submit: (request, call) => this.submit(request, call),
      readsPerSlice: INITIAL_SLICE_READS
    }
    this.#health = new Health({
      ...options,
      server: options.name,
      probe: () => {
        this.#attempts.markLate()
        this.#attempts.ensureFresh()
      },
      run,
      context,
      onChange: options.onHealthChange
    })
  }

  /** The error that new calls fail with while the server is closed or marked down. */
  get unavailableError(): MemcachedError.MemcachedError | undefined {
    return this.#closedError ?? this.#health.downError
  }

  submit(request: Request, call: Call): void {
    if (this.#handshakeError !== undefined && this.#handshakeError.until <= monotonicMillis(this.#clock))
      this.#handshakeError = undefined
    const refusal = this.unavailableError ?? this.#handshakeError?.error
    if (refusal === undefined) this.#sequencer.submit(request, call)
    else call.settle(refusal, noTiming)
  }

  /** For the reads of one large batch. */
  openBatchReader(): BatchReader {
    return new BatchReader(this.#readTarget)
  }

  readonly #flush = (): void => {
    this.#pipeline.endTick()
    this.#advance()
  }

  /**
   * A single caller that a reply has just woken has no other call to share a write with, so it is sent before the tick
   * ends. A retiring connection is also replaced here, once its last reply is in.
   */
  readonly #afterRead = (): void => {
    if (!this.#pipeline.hasCallsInFlight && (this.#pipeline.size <= 1 || this.#pipeline.isRetiring)) this.#flush()
  }

  /** Does what the waiting calls need next: replaces the connection, connects, or writes. */
  #advance(): void {
    const pipeline = this.#pipeline
    if (pipeline.isRetiring && !pipeline.hasCallsInFlight)
      this.#drop(connectionFault("ConnectionFailed", "The connection was replaced."))
    // There is no deadline while no call waits, or before the tick of the oldest one has ended.
    else if ((pipeline.oldestSince ?? Infinity) === Infinity) this.#checkIdle()
    else if (this.#connection === undefined) this.#attempts.ensureFresh()
    else this.#connection.loops.flush()
  }

  readonly #checks: Checks = {
    sleep: (millis) => {
      const pause = Math.min(millis, this.#needsTlsFlush ? TLS_SILENCE_MILLIS : MAX_CHECK_MILLIS)
      return keepingProcessAlive(Effect.as(Effect.sleep(pause), pause), pause)
    },
    onWake: () => {
      // In case a test's fake timers dropped the scheduled flush.
      this.#flush()
      // Timers run before I/O, and a reply that has arrived but is still unread is no silence.
      if (this.#needsTlsFlush) afterThisTick(() => this.#pipeline.requestFlushIfSilent() && this.#advance())
    }
  }

  get #needsTlsFlush(): boolean {
    return this.#pipeline.session?.capabilities.needsTlsFlush === true
  }

  /** Starts the one timer for all calls. */
  #watchTimeout(): void {
    this.#isWatchingTimeout = true
    this.#run(
      Effect.map(untilOverdue(this.#pipeline, this.#options.timeoutMillis, this.#checks), (isOverdue) => {
        if (isOverdue) this.#onTimeout()
        this.#isWatchingTimeout = false
        if (this.#pipeline.size > 0) this.#watchTimeout()
      })
    )
  }

  #onTimeout(): void {
    const advice = this.#connection
      ? "Check the server"
      : "No new connection came about. The server may be frozen or out of reach. If it has never answered, check its address and `tls`"
    this.#attempts.markLate()
    const problem = `The server left a call unanswered for ${this.#options.timeoutMillis} ms.`
    this.#drop(connectionFault("Timeout", `${problem} ${advice}, or raise \`timeout\`.`))
  }

  /** Connects, and then runs the connection until it fails. Returns the function that stops it. */
  #connect(attempt: ConnectAttempt): () => void {
    const capabilityCache = this.#capabilityCache
    const fail = (fault: Fault): Effect.Effect<void> => Effect.sync(() => this.#onFault(attempt, fault))
    // If the server's capabilities turn out to differ, the connection is replaced once its sent calls are answered.
    const retire = Effect.sync(() => {
      this.#pipeline.isRetiring = true
      this.#advance()
    })
    return this.#run(
      Effect.gen({ self: this }, function* () {
        const session = yield* handshake(this.#options, capabilityCache.capabilities)
        if (!this.#attempts.remove(attempt)) return
        this.#attempts.stopAll()
        const loops = new SocketLoops(this.#pipeline, session, this.#afterRead, this.#checkIdle)
        this.#connection = { attempt, loops }
        this.#pipeline.session = session
        if (this.#health.downError !== undefined) this.#health.recordResponse()
        const isReconnect = capabilityCache.capabilities !== undefined
        if (isReconnect)
          yield* Metric.update(Metric.withAttributes(MemcachedMetrics.reconnects, { server: this.name }), 1)
        yield* capabilityCache.update(session.capabilities)
        yield* Effect.forkChild(Effect.andThen(capabilityCache.untilOutdated, retire), { startImmediately: true })
        return yield* loops.run()
      }).pipe(
        Effect.catch(fail),
        Effect.catchDefect((defect) =>
          fail(connectionFault("ConnectionFailed", Cause.pretty(Cause.die(defect)), defect))
        ),
        Effect.scoped
      )
    )
  }

  #onFault(attempt: ConnectAttempt, fault: Fault): void {
    if (this.#connection?.attempt === attempt) return this.#drop(fault)
    if (!this.#attempts.remove(attempt)) return
    // A connecting socket keeps the process alive, so there must be gaps between the probes of an unresponsive server.
    if (this.#health.downError !== undefined && fault.reason === "Timeout") this.#attempts.stopAll()
    // A late attempt has already been counted as a failure, and the calls now waiting depend on a newer attempt.
    if (!attempt.isLate || !isNoResponse(fault)) this.#drop(fault)
  }

  /** Closes the connection if there is one, updates the server's health, and fails the calls that cannot continue. */
  #drop(fault: Fault): void {
    const pipeline = this.#pipeline
    const wasOpen = this.#connection !== undefined
    // A write that is reported as failed must not arrive later and overwrite a newer one.
    if (pipeline.hasCallsInFlight) pipeline.session?.channel.resetOnClose()
    this.#connection?.attempt.stop()
    this.#connection = undefined

    // Replies reach `Health` only here, so that a call does no work for it.
    const hasResponded = pipeline.receivedReplies !== this.#repliesAtLastDrop || !isNoResponse(fault)
    if (hasResponded) this.#health.recordResponse()
    this.#repliesAtLastDrop = pipeline.receivedReplies
    // It does not count as a failure when the server closes an idle connection.
    if (isNoResponse(fault) && (!wasOpen || pipeline.hasCallsInFlight) && this.#closedError === undefined)
      this.#health.recordFailure(fault)

    if (!wasOpen && (fault.reason === "AuthFailed" || fault.reason === "Unsupported")) {
      const error = MemcachedError.make(fault.reason, fault.message, { server: this.name })
      this.#handshakeError = { error, until: monotonicMillis(this.#clock) + HANDSHAKE_ERROR_MILLIS }
    }

    // Unsent calls wait for the next connection, unless that is likely to fail too.
    const failsUnsent = !wasOpen || fault.reason === "Timeout" || this.#health.downError !== undefined
    // Held calls go into the pipeline first, so that they fail with it.
    if (failsUnsent) this.#sequencer.sendAllHeld()
    pipeline.reset(fault, failsUnsent)
    this.#advance()
  }

  readonly #checkIdle = (): void => {
    if (this.#onIdle !== undefined && this.#pipeline.size === 0 && this.#sequencer.isIdle) this.#onIdle()
  }

  #drain(): Effect.Effect<void> {
    return Effect.callback((resume) => {
      this.#closedError = closed(this.name)
      this.#onIdle = () => resume(Effect.void)
      this.#checkIdle()
    })
  }
}
