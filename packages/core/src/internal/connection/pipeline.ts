/**
 * One pipelined connection. Replies arrive in the order of their commands, and each is checked against the oldest call.
 * Anything unexpected drops the connection with its parser and its sent calls, so no reply can reach the wrong call.
 *
 * - This file encodes the queued calls and settles them with their replies. It does no I/O.
 * - `queue.ts` holds the calls, and `queueLimits.ts` bounds them. `internalCall.ts` makes the client's own calls.
 * - `channel.ts` wraps the socket, and `socketLoops.ts` moves bytes between it and the pipeline.
 * - `session.ts` is a connection after its handshake, and adapts each request to the server's capabilities.
 */
import type { Keyed } from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Answer, Outcome } from "../backend/answers.ts"
import { type Call, noTiming, type Tick, type Timing } from "../backend/call.ts"
import { carriesValue } from "../backend/commands.ts"
import { isOwedFor } from "../backend/owedWrites.ts"
import { type Fault, refusal, tooLarge, unsolicitedReply } from "../protocol/fault.ts"
import { Output } from "../protocol/output.ts"
import { isIdempotent, isWrite, type Request } from "../protocol/protocol.ts"
import type { Bytes } from "../support/bytes.ts"
import type { Waits } from "../support/timeout.ts"
import { thrownFault } from "./channel.ts"
import { internalCall } from "./internalCall.ts"
import { CallQueue, type QueuedCall } from "./queue.ts"
import { type QueueLimitOptions, QueueLimits, valueBytesOf } from "./queueLimits.ts"
import { adaptRequest, type Session, sizeProbe, untrustedBytesOf } from "./session.ts"

/** Keeps a burst from blocking the event loop. On a stalled socket, later calls stay unsent and can be cancelled. */
const MAX_WRITE_BYTES = 256 * 1024

/** memcached with TLS may leave the end of a larger write unread until more bytes arrive. A `version` flushes it. */
const MAX_BYTES_WITHOUT_TLS_FLUSH = 12 * 1024

/** The shortest silence after which such a server gets a further `version`, beyond twice its fastest reply. */
export const TLS_SILENCE_MILLIS = 20

/** The approximate size of an encoded command without its value. */
const COMMAND_BYTES = 32

/** A connection that transfers this much within each `timeout` never times out, however long its calls wait. */
const MIN_PROGRESS_BYTES = 16 * 1024

const owedTooLong = refusal("Timeout", "Another replica has the write, which is over `timeout` old and no longer sent.")

export interface PipelineOptions extends QueueLimitOptions {
  readonly bytes: Bytes
  readonly timeoutMillis: number
  readonly nowMillis: () => number
  readonly monotonicMillis: () => number
  /** Schedules `endTick` and a write for the end of the current tick. */
  readonly scheduleFlush: () => void
}

/**
 * One server's calls, in order, from submission to reply. It outlives each connection. Everything here is synchronous.
 * Settling a call runs its caller, which may submit more calls, so every method updates its state before it settles
 * one.
 */
export class Pipeline implements Waits {
  readonly #options: PipelineOptions
  readonly #calls = new CallQueue()
  readonly #output: Output
  #tick: Tick | undefined
  /** The bytes that count as progress when the current write completes. */
  #progressOnceWritten = 0
  #isTlsFlushDue = false
  #silenceFlushedAt = -Infinity
  #receivedAt = -Infinity
  #fastestReplyMillis = Infinity
  readonly queueLimits: QueueLimits
  /** Running totals over all connections. Bytes that the server has received or sent are progress. */
  readonly progress = { totalBytes: 0, bytesAtLastStep: 0 }
  /** When the connection last completed `MIN_PROGRESS_BYTES`. */
  progressAt = -Infinity
  session: Session | undefined
  /** While true nothing more is sent, so that the connection can be replaced without failing a call. */
  isRetiring = false
  /** A running total over all connections. */
  receivedReplies = 0

  constructor(options: PipelineOptions) {
    this.#options = options
    this.#output = new Output(options.bytes)
    this.queueLimits = new QueueLimits(options, this.#calls)
  }

  /** When the oldest call's tick ended. */
  get oldestSince(): number | undefined {
    return (this.#calls.sentAt(0) ?? this.#calls.firstUnsent)?.tick.endedAt
  }

  get hasCallsInFlight(): boolean {
    return this.#calls.sentCount > 0
  }

  get size(): number {
    return this.#calls.size
  }

  /** Call `queueLimits.check` first. The call is never settled before this returns. */
  enqueue(request: Request, call: Call): void {
    call.request = request
    call.tick = this.#tick ?? this.#beginTick()
    call.rootCall.tick ??= call.tick
    call.valueBytes = valueBytesOf(request)
    this.#calls.push(call as QueuedCall)
  }

  endTick(): void {
    if (this.#tick !== undefined) this.#tick.endedAt = this.#options.monotonicMillis()
    this.#tick = undefined
  }

  /** Returns the next write, whose calls count as sent from now on. Call it once the previous write has completed. */
  takeOutput(session: Session): ReadonlyArray<Uint8Array> {
    const output = this.#output
    if (this.session !== session) return []
    if (this.#progressOnceWritten > 0) this.#recordProgress(this.#progressOnceWritten, this.#options.monotonicMillis())
    if (output.size === 0) this.#encodeReady(session)
    if (output.size === 0 && this.#isTlsFlushDue) {
      this.#isTlsFlushDue = false
      if (this.hasCallsInFlight)
        this.#sendInternal(session, { _tag: "Version" }, { endedAt: this.#options.monotonicMillis() })
      this.#progressOnceWritten = 0
      return output.take()
    }
    const size = Math.min(output.size, MAX_WRITE_BYTES)
    const chunks = output.take(size)
    // Socket buffers accept writes even if the server is frozen. So a write counts as progress only if it is a
    // full-size part of the only call that has been sent.
    this.#progressOnceWritten = size === MAX_WRITE_BYTES && this.#calls.sentCount === 1 ? size : 0
    // Several chunks may become several TLS records, so a value can span two of them as in a large write.
    if (session.capabilities.needsTlsFlush && (size > MAX_BYTES_WITHOUT_TLS_FLUSH || chunks.length > 1))
      this.#isTlsFlushDue = true
    return chunks
  }

  /**
   * A proxy that adds TLS may merge the flush into the record that it should follow, so a connection that is silent
   * with replies due is flushed again, each time the silence has doubled. Returns true if there is now a flush to write.
   */
  requestFlushIfSilent(): boolean {
    const oldest = this.#calls.sentAt(0)
    if (oldest === undefined || !this.session?.capabilities.needsTlsFlush) return false
    const now = this.#options.monotonicMillis()
    const silentSince = Math.max(oldest.tick.endedAt, this.#receivedAt)
    const usualMillis = this.#fastestReplyMillis === Infinity ? 0 : this.#fastestReplyMillis
    if (now - silentSince < Math.max(TLS_SILENCE_MILLIS + 2 * usualMillis, 2 * (this.#silenceFlushedAt - silentSince)))
      return false
    this.#silenceFlushedAt = now
    return (this.#isTlsFlushDue = true)
  }

  /** Encodes the unsent calls whose tick has ended. */
  #encodeReady(session: Session): void {
    while (this.session === session && !session.isProbing && this.#output.size < MAX_WRITE_BYTES) {
      const call = this.#calls.firstUnsent
      if (call === undefined || call.tick === this.#tick || this.isRetiring) return
      if (call.request._tag === "Upsert" && session.twemcacheSupport === "unknown")
        return this.#probeTwemcache(session, call.request.key, call.tick)
      const untrustedBytes = untrustedBytesOf(session, call.request)
      if (call.rootCall.isAbandoned) this.#calls.shiftUnsent()
      else if (untrustedBytes !== undefined) this.#probeSize(session, call, untrustedBytes)
      else this.#send(session, call)
    }
  }

  /** Settles the calls whose replies are in the chunk. If it returns a fault, the connection must be dropped. */
  receive(session: Session, chunk: Uint8Array): Fault | undefined {
    session.input.feed(chunk)
    const now = (this.#receivedAt = this.#options.monotonicMillis())
    const outcomes: Array<Outcome> = []
    const fault = this.#decode(session, outcomes)
    this.receivedReplies += outcomes.length
    this.#recordProgress(chunk.length, now)
    // A reply also shows that the server received the command, so those bytes count as progress too.
    let answeredBytes = 0
    let tick: Tick | undefined
    let timing = noTiming
    for (let i = 0; i < outcomes.length && this.session === session; i++) {
      const call = this.#calls.shiftSent()
      answeredBytes += call.valueBytes + COMMAND_BYTES
      if (call.tick !== tick) timing = this.#timingSince((tick = call.tick), now)
      call.settle(outcomes[i]!, timing)
    }
    this.#recordProgress(answeredBytes, now)
    if (tick !== undefined && timing.millis < this.#fastestReplyMillis) this.#fastestReplyMillis = timing.millis
    return fault
  }

  /** Parses the whole chunk before any caller runs. Two small loops are faster than one that parses and settles. */
  #decode({ input, protocol }: Session, outcomes: Array<Outcome>): Fault | undefined {
    try {
      while (!input.isEmpty) {
        const call = this.#calls.sentAt(outcomes.length)
        if (call === undefined) return unsolicitedReply
        const outcome = protocol.decode(call.request, input, call.rootCall.acceptsText)
        if (outcome === undefined) break
        if (outcome._tag !== "Fault") outcomes.push(outcome)
        else if (outcome.inSync) outcomes.push(this.#toError(outcome, call, outcome.uncertain))
        else return outcome
      }
    } catch (thrown) {
      return thrownFault(thrown)
    }
    return undefined
  }

  /** Forgets the connection and fails the calls that were sent on it; with `unsentToo`, all calls. */
  reset(fault: Fault, unsentToo: boolean): void {
    this.session = undefined
    this.isRetiring = this.#isTlsFlushDue = false
    this.#progressOnceWritten = 0
    this.#output.take()
    const calls = this.#calls
    const sent = Array.from({ length: calls.sentCount }, () => calls.shiftSent())
    const unsent = Array.from({ length: unsentToo ? calls.size : 0 }, () => calls.shiftUnsent())
    // Building an error for each call of a full queue is too slow, so calls of one kind share one.
    const errors = new Map<string, MemcachedError.MemcachedError>()
    const now = this.#options.monotonicMillis()
    const fail = (call: QueuedCall, uncertain: boolean): void => {
      const mayHaveApplied = uncertain && isWrite(call.request)
      const kind = !mayHaveApplied ? "not applied" : isIdempotent(call.request) ? "idempotent" : "not idempotent"
      const error = errors.get(kind) ?? this.#toError(fault, call, uncertain)
      errors.set(kind, error)
      call.settle(error, this.#timingSince(call.tick, now))
    }
    // The fault can only show that the oldest call was not executed. Any later one may have been.
    sent.forEach((call, position) => fail(call, position > 0 || fault.uncertain))
    for (const call of unsent) fail(call, false)
  }

  #recordProgress(bytes: number, now: number): void {
    const { progress } = this
    progress.totalBytes += bytes
    if (progress.totalBytes - progress.bytesAtLastStep < MIN_PROGRESS_BYTES) return
    progress.bytesAtLastStep = progress.totalBytes
    this.progressAt = now
  }

  #timingSince({ endedAt }: Tick, now: number): Timing {
    return { millis: Math.max(0, now - endedAt), server: this.#options.server }
  }

  #beginTick(): Tick {
    this.#options.scheduleFlush()
    return (this.#tick = { endedAt: Infinity })
  }

  #send(session: Session, call: QueuedCall): void {
    const isTooLate = carriesValue(call.request) && isOwedFor(call, this.#options.timeoutMillis)
    const request = isTooLate ? owedTooLong : adaptRequest(session, call.request)
    if (request._tag === "Fault") {
      this.#calls.shiftUnsent()
      return call.settle(this.#toError(request, call, false), noTiming)
    }
    call.request = request
    // Before encoding, so that a call whose encoding throws fails with this connection and is not retried on the next.
    this.#calls.markSent()
    session.protocol.encode(request, this.#output, this.#options.nowMillis)
  }

  /**
   * Finds out whether the server has Twemcache's `getv` and `upsert`. One without them would parse an upsert's value as
   * commands, so nothing more is sent until a `getv` has been answered.
   */
  #probeTwemcache(session: Session, key: string, tick: Tick): void {
    this.#probe(session, { _tag: "Getv", key }, tick, (outcome) => {
      if (outcome._tag !== "MemcachedError") session.twemcacheSupport = "supported"
      else session.twemcacheSupport = outcome.reason._tag === "Unsupported" ? "unsupported" : "unknown"
    })
  }

  /** Finds out whether the server has room for a write, since one without might parse its value as commands. */
  #probeSize(session: Session, call: QueuedCall, size: number): void {
    this.#probe(session, sizeProbe(session, (call.request as Keyed).key, size), call.tick, (outcome) => {
      if (outcome._tag !== "MemcachedError") return void (session.trustedWriteBytes = size)
      // The server may be answering the probe's data, so no call can follow on this connection.
      this.isRetiring = this.session === session
      if (this.#calls.firstUnsent !== call) return
      const { _tag: reason, message } = outcome.reason
      const fault = reason === "ServerError" && this.session !== session ? tooLarge : refusal(reason, message)
      this.#calls.shiftUnsent().settle(this.#toError(fault, call, false), noTiming)
    })
  }

  /** Sends nothing more until the request has been answered. */
  #probe(session: Session, request: Request, tick: Tick, onAnswer: (answer: Answer) => void): void {
    session.isProbing = true
    this.#sendInternal(session, request, tick, (answer) => {
      session.isProbing = false
      onAnswer(answer)
      if (this.#tick === undefined) this.#beginTick() // Schedules the write of the calls that waited.
    })
  }

  #sendInternal(session: Session, request: Request, tick: Tick, onAnswer?: (answer: Answer) => void): void {
    this.#calls.insertSent(Object.assign(internalCall(onAnswer), { request, tick }))
    session.protocol.encode(request, this.#output, this.#options.nowMillis)
  }

  #toError(fault: Fault, { request }: QueuedCall, uncertain: boolean): MemcachedError.MemcachedError {
    return MemcachedError.make(fault.reason, fault.message, {
      server: this.#options.server,
      cause: fault.cause,
      mayHaveApplied: uncertain && isWrite(request),
      idempotent: isIdempotent(request)
    })
  }
}
