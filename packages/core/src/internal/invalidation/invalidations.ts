/**
 * Invalidations that survive an outage. One is **delivered** when its server has acknowledged it. If the first attempt
 * fails it is **pending**: the client remembers it, does not serve what it concerns, and tries again in the background.
 * A second server list gets the same invalidations, and has pending ones of its own.
 *
 * This file accepts invalidations and makes the first attempt. `methods.ts` has the client's methods, `delivery.ts` the
 * commands of an attempt, and `pending.ts` the later attempts. `guard.ts` holds back the client's other commands, and
 * `tagRepeats.ts` removes what other processes built from an old value before its delivery.
 */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { constVoid } from "effect/Function"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type { Changes } from "../backend/changes.ts"
import type { Path } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { CurrentRouting, type Routing } from "../backend/routing.ts"
import type { RunInBackground } from "../support/background.ts"
import { recordError } from "../support/metrics.ts"
import { OutageLog } from "../support/outageLog.ts"
import type { PendingWork } from "../support/pendingWork.ts"
import { deliver, type Destination, type Invalidation } from "./delivery.ts"
import { type Deliver, isRefusal, MAX_PENDING, type PendingInvalidation, PendingInvalidations } from "./pending.ts"
import { TagRepeats } from "./tagRepeats.ts"

interface ServerList {
  readonly deliver: Deliver
  readonly pending: PendingInvalidations
}

const overloaded = (): MemcachedError =>
  makeError(
    "Overloaded",
    `${MAX_PENDING} invalidations are already waiting for their servers, so some of these were not accepted. Repeat the call later.`
  )

export interface InvalidationOptions extends Destination {
  readonly changes: Changes
  readonly pendingWork: PendingWork
  readonly run: RunInBackground
  /** Holds the metric registry for the gauge. */
  readonly context: Context.Context<never>
}

export class Invalidations {
  /** Those of the client's own server list. */
  readonly pending: PendingInvalidations
  readonly #options: InvalidationOptions
  /** The client's own list comes first, under undefined. */
  readonly #lists = new Map<Path | undefined, ServerList>()
  readonly #tagRepeats: TagRepeats
  readonly #log = new OutageLog("An invalidation could not be delivered yet. It is remembered, and will be sent again.")
  /** On all lists together. */
  #size = 0
  /** The pending invalidations, the calls in their first attempt, and a repeat of tags. Closing waits until there are none. */
  #unfinished = 0
  #endWork: () => void = constVoid
  #isClosed = false

  constructor(options: InvalidationOptions) {
    this.#options = options
    this.#tagRepeats = new TagRepeats(
      (tags) => this.invalidate(tags),
      options.run,
      (change) => this.#countUnfinished(change)
    )
    this.pending = this.#addList(undefined).pending
    this.#resize(0)
  }

  /** Ends once each invalidation has been delivered or is pending, on every list. All must be in one keyspace. */
  invalidate(list: ReadonlyArray<Invalidation>): Effect.Effect<void, MemcachedError> {
    if (list.length === 0) return Effect.void
    const firstAttempts = Effect.gen({ self: this }, function* () {
      const context = this.#contextToKeep(yield* Effect.context<never>())
      if (this.#size > 0 && list[0]!.kind === "tag") yield* this.#tagRepeats.remember(list, context)
      let refusal: MemcachedError | undefined
      // The first attempt reveals any second list, which this loop then visits too.
      for (const [secondList, serverList] of this.#lists) {
        const isOwn = secondList === undefined
        if (isOwn) this.#announce(list, true)
        const error = yield* this.#attemptOrRemember(serverList, list, context)
        if (isOwn) this.#announce(list, false)
        refusal ??= error
      }
      if (refusal !== undefined) return yield* refusal
    })
    // The database has changed even if the caller is interrupted, so the invalidation goes on.
    return Effect.withFiber(({ context }) => {
      this.#countUnfinished(1)
      const fiber = Effect.runForkWith(context)(firstAttempts)
      fiber.addObserver(() => this.#countUnfinished(-1))
      return Fiber.join(fiber)
    })
  }

  /** Makes an invalidation pending on the client's own list without an attempt, after a command has already failed. */
  remember(invalidation: Invalidation, context: Context.Context<never>, error: MemcachedError): void {
    this.pending.add(invalidation, this.#contextToKeep(context), { error, hasMissedStandIn: true })
  }

  readonly routingFor = (
    purpose: Routing["purpose"],
    secondList: Path | undefined,
    sparesStandIns: boolean
  ): Routing => ({
    purpose,
    secondList,
    onSecondList: this.#onSecondList,
    sparesStandIns,
    standInError: undefined,
    hasUsedStandIn: false
  })

  /** For the start of closing, so that it need not wait for the next attempt in the background. */
  attemptAll(): Effect.Effect<void> {
    return Effect.suspend(() =>
      Effect.forEach(this.#lists.values(), ({ pending }) => pending.attemptAll(), {
        concurrency: "unbounded",
        discard: true
      })
    )
  }

  /** For the end of closing. */
  close(): Effect.Effect<void> {
    return Effect.suspend(() => {
      const lost = this.#size
      this.#resize(-lost)
      this.#isClosed = true
      return lost === 0
        ? Effect.void
        : Effect.logWarning(
            `The memcached client has closed with undelivered invalidations: ${lost}. Their old values stay until they expire.`
          )
    })
  }

  /** Returns the error for the caller, if any of them was neither delivered nor remembered. */
  #attemptOrRemember(
    { deliver, pending }: ServerList,
    list: ReadonlyArray<Invalidation>,
    context: PendingInvalidation["context"]
  ): Effect.Effect<MemcachedError | undefined> {
    return Effect.gen({ self: this }, function* () {
      const exit = yield* Effect.exit(deliver(list, () => true, false))
      const died = exit._tag === "Success" ? undefined : makeError("ServerError", "The backend died.")
      const hasMissedStandIn = exit._tag === "Failure" || exit.value.hasMissedStandIn
      let refusal: MemcachedError | undefined
      let remembered: MemcachedError | undefined
      for (const each of list) {
        const error = exit._tag === "Success" ? exit.value.results.get(each) : died
        if (error === undefined) continue
        if (isRefusal(each, error)) refusal ??= error
        else if (this.#isClosed || error.reason._tag === "Closed") refusal ??= Replies.closed()
        else if (pending.add(each, context, { error, hasMissedStandIn })) remembered = error
        else refusal ??= overloaded()
      }
      if (refusal?.reason._tag === "Overloaded") yield* recordError(refusal)
      if (remembered !== undefined) yield* this.#log.report(remembered)
      return yield* Effect.as(exit, refusal)
    })
  }

  #contextToKeep(context: Context.Context<never>): PendingInvalidation["context"] {
    return this.#options.path.isOpaque ? context : undefined
  }

  #announce(list: ReadonlyArray<Invalidation>, isStart: boolean): void {
    const { changes } = this.#options
    for (const { key, kind, name } of list) {
      if (kind === "namespace") changes.announceFlush(`${name}${key}/`, isStart)
      else changes.announceKey(name, key, isStart)
    }
  }

  readonly #onSecondList = (secondList: Path): void => {
    if (this.#lists.has(secondList)) return
    const { pending } = this.#addList(secondList)
    // A user's `Backend` may have failed earlier attempts before they reached the path that has this list.
    for (const each of this.pending.all) pending.add(each, each.context, { error: each.error, hasMissedStandIn: true })
  }

  #addList(secondList: Path | undefined): ServerList {
    const deliverHere: Deliver = (list, isStillWanted, sparesStandIns) => {
      const routing = this.routingFor(
        list[0]!.kind === "tag" ? "invalidate tags" : "invalidate",
        secondList,
        sparesStandIns
      )
      const delivery = Effect.provideService(deliver(this.#options, list, isStillWanted), CurrentRouting, routing)
      return Effect.map(delivery, (results) => {
        const { standInError } = routing
        if (standInError !== undefined) for (const [each, error] of results) results.set(each, error ?? standInError)
        return { results, hasMissedStandIn: standInError !== undefined }
      })
    }
    const pending = new PendingInvalidations(deliverHere, this.#options.run, (change) => {
      if (change < 0) this.#tagRepeats.onLateDelivery()
      this.#resize(change)
    })
    const serverList = { deliver: deliverHere, pending }
    this.#lists.set(secondList, serverList)
    return serverList
  }

  #resize(change: number): void {
    if (this.#isClosed) return
    this.#size += change
    MemcachedMetrics.pendingInvalidations.modifyUnsafe(change, this.#options.context)
    this.#countUnfinished(change)
  }

  #countUnfinished(change: number): void {
    if (change === 0) return
    if (this.#unfinished === 0) this.#endWork = this.#options.pendingWork.begin()
    this.#unfinished += change
    if (this.#unfinished === 0) this.#endWork()
  }
}
