/**
 * The entry to a server's pipeline. Most commands go straight in. But memcached treats a lease placeholder as an item,
 * so concats and touches need internal commands to protect it, over several round trips. Later commands for the same
 * key are held in a per-key queue meanwhile, which keeps them in order.
 *
 * - A key has a queue only while one of its internal commands is in the pipeline, whose timeout thus covers it.
 * - Held calls count towards the pipeline's limits, and fail whenever its unsent calls do.
 * - A concat that has been held for a whole `timeout` is sent unguarded, which bounds the wait in a long queue.
 *
 * `guardedConcat.ts` and `touchedLeases.ts` handle concats and touches. `serverClock.ts` adds the server's
 * time to a read, and `batchReader.ts` sends a large batch of reads in slices.
 */
import type { Clock } from "effect/Clock"
import type * as Command from "../../Command.ts"
import { type Call, noTiming, ChildCall } from "../backend/call.ts"
import { isConcat } from "../backend/commands.ts"
import * as Replies from "../backend/replies.ts"
import { internalCall, type SendInternal } from "../connection/internalCall.ts"
import type { Pipeline } from "../connection/pipeline.ts"
import { valueBytesOf } from "../connection/queueLimits.ts"
import { canReadClock } from "../connection/session.ts"
import { exptime } from "../protocol/exptime.ts"
import { isPlaceholder, type Request } from "../protocol/protocol.ts"
import { monotonicMillis } from "../support/time.ts"
import { type ConcatResult, concatGuarded, type ConcatGroup } from "./guardedConcat.ts"
import { readWithServerTime } from "./serverClock.ts"
import { TouchedLeases } from "./touchedLeases.ts"

/** Held concats are merged into one write up to this size. Otherwise each would take its own two round trips. */
const MAX_MERGED_BYTES = 64 * 1024

interface HeldCall<R extends Request = Request> {
  readonly request: R
  readonly call: Call
  readonly since: number
  cannotMerge: boolean
}

interface KeyQueue {
  readonly key: string
  held: Array<HeldCall>
  /** Callbacks that settle the touches which hit a placeholder. They run once its TTL has been restored. */
  readonly waitingTouches: Array<() => void>
}

interface Options {
  readonly name: string
  readonly timeoutMillis: number
}

/** The most common commands, which need no special handling. */
const isPlain = (request: Request): boolean =>
  request._tag === "Get" || request._tag === "Count" || (request._tag === "Store" && request.mode === "set")

export class Sequencer {
  readonly #pipeline: Pipeline
  readonly #options: Options
  readonly #clock: Clock
  readonly #leases: TouchedLeases
  readonly #queues = new Map<string, KeyQueue>()
  /** A `FlushAll` affects every key, so it waits here until no key has a queue. All later commands wait behind it. */
  readonly #heldForFlush: Array<HeldCall> = []

  constructor(pipeline: Pipeline, options: Options, clock: Clock) {
    this.#pipeline = pipeline
    this.#options = options
    this.#clock = clock
    this.#leases = new TouchedLeases(this.#sendInternal, () => monotonicMillis(clock))
  }

  get isIdle(): boolean {
    return this.#queues.size === 0
  }

  submit(request: Request, call: Call): void {
    const pipeline = this.#pipeline
    const refusal = pipeline.queueLimits.check(request)
    if (refusal !== undefined) call.settle(refusal, noTiming)
    else if (this.#queues.size === 0 && isPlain(request)) pipeline.enqueue(request, call)
    else this.#sendOrHold(request, call)
  }

  #sendOrHold(request: Request, call: Call): void {
    if (!this.#mustHold(request)) return this.#send(request, call)
    this.#pipeline.queueLimits.reserve(request)
    this.#hold({ request, call, since: monotonicMillis(this.#clock), cannotMerge: false })
  }

  /** Moves every held call into the pipeline, so that the reset which follows fails them too. */
  sendAllHeld(): void {
    for (const { held } of this.#queues.values()) held.splice(0).forEach(this.#sendHeld)
    this.#heldForFlush.splice(0).forEach(this.#sendHeld)
  }

  #mustHold(request: Request): boolean {
    if (this.#needsGuard(request)) return true
    if (this.#queues.size === 0) return false
    return this.#waitsForFlush(request) || ("key" in request && this.#queues.has(request.key))
  }

  #waitsForFlush(request: Request): boolean {
    return request._tag === "FlushAll" || this.#heldForFlush.length > 0
  }

  /** Until there is a connection, the server is assumed to have leases. */
  #needsGuard(request: Request): request is Command.Store {
    if (request._tag !== "Store" || !isConcat(request) || request.token !== undefined) return false
    return this.#pipeline.session?.capabilities.hasLeases !== false
  }

  #hold(held: HeldCall): void {
    const { request } = held
    if (this.#waitsForFlush(request) || !("key" in request)) this.#heldForFlush.push(held)
    else this.#addTo(request.key, (queue) => queue.held.push(held))
  }

  #addTo(key: string, add: (queue: KeyQueue) => void): void {
    const existing = this.#queues.get(key)
    const queue = existing ?? { key, held: [], waitingTouches: [] }
    add(queue)
    if (existing !== undefined) return
    this.#queues.set(key, queue)
    this.#advance(queue)
  }

  #send(request: Request, call: Call): void {
    const { session } = this.#pipeline
    if (request._tag === "Touch" || request._tag === "GetAndTouch") this.#touch(request, call)
    else if (
      request._tag === "Gets" &&
      request.keepsExpiry === true &&
      (!session || canReadClock(session.capabilities))
    )
      readWithServerTime(this.#pipeline, this.#sendInternal, request, call)
    else this.#pipeline.enqueue(request, call)
  }

  readonly #sendHeld = ({ call, request }: HeldCall): void => {
    this.#pipeline.queueLimits.release(request)
    this.#send(request, call)
  }

  /** The held calls count towards the limits already. So the count that `enqueue` adds is subtracted until the answer. */
  readonly #sendInternal: SendInternal = (request, onAnswer) => {
    const pipeline = this.#pipeline
    pipeline.queueLimits.release(request)
    const call = internalCall((answer) => {
      pipeline.queueLimits.reserve(request)
      onAnswer(answer)
    })
    pipeline.enqueue(request, call)
  }

  /** Starts the key's next restore or concat, or removes its queue. It settles no call, so none is added meanwhile. */
  #advance(queue: KeyQueue): void {
    if (queue.waitingTouches.length > 0) return this.#restore(queue)
    const concatIndex = queue.held.findIndex(
      (held) => this.#needsGuard(held.request) && !held.call.rootCall.isAbandoned && !this.#isOverdue(held)
    )
    queue.held.splice(0, concatIndex < 0 ? Infinity : concatIndex).forEach(this.#sendHeld)
    if (concatIndex >= 0) return this.#concat(queue)
    this.#queues.delete(queue.key)
    if (this.#queues.size > 0) return
    for (const held of this.#heldForFlush.splice(0)) {
      if (this.#mustHold(held.request)) this.#hold(held)
      else this.#sendHeld(held)
    }
  }

  #isOverdue({ since }: HeldCall): boolean {
    return monotonicMillis(this.#clock) - since > this.#options.timeoutMillis
  }

  /** Removes the first concat from the queue, whatever its size, and the following ones that can be merged with it. */
  #takeConcats({ held }: KeyQueue): Array<HeldCall<Command.Store>> {
    const { mode } = held[0]!.request as Command.Store
    let bytes = 0
    const end = held.findIndex(({ cannotMerge, request }) => {
      bytes += valueBytesOf(request)
      if (cannotMerge || bytes > MAX_MERGED_BYTES || !this.#needsGuard(request)) return true
      return request.mode !== mode || request.returnToken
    })
    return held.splice(0, end < 0 ? Infinity : Math.max(1, end)) as Array<HeldCall<Command.Store>>
  }

  /** Concats that arrive after the peek was sent wait for the next peek, since this one's result may predate them. */
  #concat(queue: KeyQueue): void {
    const concats = this.#takeConcats(queue)
    const group: ConcatGroup = {
      key: queue.key,
      commands: () => concats.filter(({ call }) => !call.rootCall.isAbandoned).map(({ request }) => request),
      capabilities: () => this.#pipeline.session?.capabilities,
      isOverdue: () => this.#isOverdue(concats[0]!)
    }
    concatGuarded(this.#sendInternal, group, (result) => {
      if (result === "unguarded") concats.forEach(this.#sendHeld)
      else if (result === "separately")
        queue.held = [...concats.map((each) => ({ ...each, cannotMerge: true })), ...queue.held]
      else this.#answer(concats, result)
      this.#advance(queue)
    })
  }

  #answer(concats: ReadonlyArray<HeldCall>, answer: Exclude<ConcatResult, string>): void {
    const now = monotonicMillis(this.#clock)
    for (const { call, request, since } of concats) {
      this.#pipeline.queueLimits.release(request)
      call.settle(answer, { millis: now - since, server: this.#options.name })
    }
  }

  #touch(request: Command.Touch | Command.GetAndTouch, call: Call): void {
    const childCall = new ChildCall(call.rootCall, (answer, timing) => {
      if (!isPlaceholder(answer)) return call.settle(answer, timing)
      const givenSeconds = exptime(request.lifetime, () => this.#clock.currentTimeMillisUnsafe())
      this.#leases.note(request.key, answer, givenSeconds)
      const miss = request._tag === "Touch" ? Replies.notFound : Replies.miss
      this.#addTo(request.key, (queue) => queue.waitingTouches.push(() => call.settle(miss, timing)))
    })
    this.#pipeline.enqueue(request, childCall)
  }

  /** One restore covers every touch that is answered before it ends, since those were all sent before its peek. */
  #restore(queue: KeyQueue): void {
    this.#leases.restore(queue.key, () => {
      for (const settle of queue.waitingTouches.splice(0)) settle()
      this.#advance(queue)
    })
  }
}
