import * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Waiter } from "../direct.ts"
import { type Fault, unaskedReply } from "../protocol/fault.ts"
import { Output } from "../protocol/output.ts"
import type { Request } from "../protocol/protocol.ts"
import { type Call, CallQueue, type Turn } from "./calls.ts"
import { thrownFault } from "./channel.ts"
import { admit, type Session } from "./session.ts"

/** Keeps a burst from holding the event loop, and keeps calls recallable while a socket is stalled. */
const MAX_WRITE_BYTES = 256 * 1024

export interface PipelineOptions {
  readonly server: string
  readonly maxPendingCalls: number
  readonly maxPendingBytes: number
  readonly timeoutMillis: number
  readonly nowMillis: () => number
  readonly monotonicMillis: () => number
  /** Asks for `endTurn` and a write, once the current event-loop turn is over. */
  readonly scheduleFlush: () => void
}

/**
 * One server's calls, from submission to reply, in order. All of it is synchronous. Settling a call runs its caller,
 * which may submit more, so every method has its state in order before it settles one.
 */
export class Pipeline {
  readonly #options: PipelineOptions
  readonly #unsent = new CallQueue()
  readonly #sent = new CallQueue()
  readonly #output = new Output()
  #turn: Turn | undefined
  #overloaded: MemcachedError.MemcachedError | undefined
  session: Session | undefined
  /** These two only grow: they show whether anything has arrived since they were last read. */
  receivedChunks = 0
  receivedReplies = 0

  constructor(options: PipelineOptions) {
    this.#options = options
  }

  /** The oldest call's deadline, which is the earliest. Infinite when there is none yet. */
  get deadline(): number {
    return ((this.#sent.first ?? this.#unsent.first)?.turn.endedAt ?? Infinity) + this.#options.timeoutMillis
  }

  get hasSent(): boolean {
    return this.#sent.size > 0
  }

  get size(): number {
    return this.#sent.size + this.#unsent.size
  }

  submit(request: Request, waiter: Waiter, index: number): void {
    const { maxPendingBytes, maxPendingCalls } = this.#options
    const weight = request._tag === "Store" || request._tag === "Upsert" ? request.value.length : 0
    const queued = this.#sent.weight + this.#unsent.weight
    if (this.size >= maxPendingCalls || (weight > 0 && queued > 0 && queued + weight > maxPendingBytes)) {
      this.#overloaded ??= MemcachedError.make(
        "Overloaded",
        `${maxPendingCalls} commands or ${maxPendingBytes} bytes are already waiting. Send less at once, or raise \`maxPendingCalls\` or \`maxPendingBytes\`.`,
        { server: this.#options.server }
      )
      return waiter.settle(this.#overloaded, index, 0)
    }
    this.#unsent.push({ request, waiter, index, turn: this.#turn ?? this.#beginTurn(), weight, next: undefined })
  }

  endTurn(): void {
    if (this.#turn !== undefined) this.#turn.endedAt = this.#options.monotonicMillis()
    this.#turn = undefined
  }

  /** Encodes the calls of finished turns. From here on they count as sent. */
  takeOutput(session: Session): ReadonlyArray<Uint8Array> {
    while (this.session === session && session.hasVersions !== "asking" && this.#output.size < MAX_WRITE_BYTES) {
      const call = this.#unsent.first
      if (call === undefined || call.turn === this.#turn) break
      if (call.request._tag === "Upsert" && session.hasVersions === "unknown") {
        this.#askForVersions(session, call.request.key, call.turn)
        break
      }
      this.#unsent.shift()
      if (call.waiter.isAbandoned) continue
      const request = admit(session, call.request)
      if (request._tag === "Fault") call.waiter.settle(this.#toError(request, call, false), call.index, 0)
      else this.#send(session, request === call.request ? call : { ...call, request })
    }
    return this.#output.take()
  }

  /** Delivers the replies in a chunk. A returned fault means that the connection must go. */
  receive(session: Session, chunk: Uint8Array): Fault | undefined {
    const { input, protocol } = session
    this.receivedChunks++
    input.feed(chunk)
    const now = this.#options.monotonicMillis()
    while (!input.isEmpty && this.session === session) {
      const call = this.#sent.first
      if (call === undefined) return unaskedReply
      let outcome
      try {
        outcome = protocol.decode(call.request, input)
      } catch (thrown) {
        return thrownFault(thrown)
      }
      if (outcome === undefined) break
      if (outcome._tag === "Fault" && !outcome.inSync) return outcome
      this.#sent.shift()
      this.receivedReplies++
      call.waiter.settle(
        outcome._tag === "Fault" ? this.#toError(outcome, call, outcome.uncertain) : outcome,
        call.index,
        now - call.turn.endedAt
      )
    }
    return undefined
  }

  /** Forgets the connection and fails the calls that were sent on it; with `unsentToo`, all calls. */
  reset(fault: Fault, unsentToo: boolean): void {
    this.session = undefined
    this.#output.take()
    const sent = this.#sent.takeAll()
    const unsent = unsentToo ? this.#unsent.takeAll() : []
    // Building an error takes microseconds, too long to do for each call of a full queue.
    const errors = new Map<string, MemcachedError.MemcachedError>()
    const now = this.#options.monotonicMillis()
    const fail = (call: Call, uncertain: boolean): void => {
      const kind = uncertain && Command.isWrite(call.request) ? `write ${Command.isIdempotent(call.request)}` : "other"
      const error = errors.get(kind) ?? this.#toError(fault, call, uncertain)
      errors.set(kind, error)
      call.waiter.settle(error, call.index, Math.max(0, now - call.turn.endedAt))
    }
    // A fault can vouch only for the call that it answered.
    sent.forEach((call, position) => fail(call, position > 0 || fault.uncertain))
    for (const call of unsent) fail(call, false)
  }

  #beginTurn(): Turn {
    this.#options.scheduleFlush()
    return (this.#turn = { endedAt: Infinity })
  }

  #send(session: Session, call: Call): void {
    // Queued first, so that the call ends even if encoding it throws.
    this.#sent.push(call)
    session.protocol.encode(call.request, this.#output, this.#options.nowMillis)
  }

  /** A server without `upsert` would run the value as commands, so nothing more is sent until `getv` is answered. */
  #askForVersions(session: Session, key: string, turn: Turn): void {
    session.hasVersions = "asking"
    const waiter: Waiter = {
      isAbandoned: false,
      settle: (outcome) => {
        if (outcome._tag !== "MemcachedError") session.hasVersions = true
        else session.hasVersions = outcome.reason._tag === "Unsupported" ? false : "unknown"
        this.#turn ??= this.#beginTurn()
      }
    }
    this.#send(session, { request: { _tag: "Getv", key }, waiter, index: 0, turn, weight: 0, next: undefined })
  }

  #toError(fault: Fault, { request }: Call, uncertain: boolean): MemcachedError.MemcachedError {
    return MemcachedError.make(fault.reason, fault.message, {
      server: this.#options.server,
      cause: fault.cause,
      mayHaveApplied: uncertain && Command.isWrite(request),
      idempotent: Command.isIdempotent(request)
    })
  }
}
