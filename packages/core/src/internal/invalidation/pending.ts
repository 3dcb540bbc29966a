/** The invalidations that one server list has not received yet, and their delivery in the background. */
import type * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import { enclosingNames, idOf } from "../backend/keyspace.ts"
import type { RunInBackground } from "../support/background.ts"
import { MissedKeys } from "../support/missedKeys.ts"
import type { DeliveryResult, Invalidation } from "./delivery.ts"

/** How many invalidations may be pending for one server list. */
export const MAX_PENDING = 100_000
/** How many deliveries, each for one context and one keyspace, run at once. */
export const GROUPS_AT_ONCE = 1000

interface Failure {
  /** Why the last attempt failed. */
  error: MemcachedError
  /** With `ejectFailedServers`: it may not have reached every server that stands in for another. */
  hasMissedStandIn: boolean
}

export interface PendingInvalidation extends Invalidation, Failure {
  /** Behind a user's `Backend`, the caller's context, on which the meaning of the key may depend. */
  readonly context: Context.Context<never> | undefined
  /** The deliveries in progress, and the client's own sets and deletes of the key, either of which would settle it. */
  deliveries: number
  overwrites: number
  /** Completed at the end of an attempt, for the calls that wait for one. */
  attemptEnded: Deferred.Deferred<void> | undefined
}

/** Attempts a delivery of invalidations that are all in one keyspace. */
export type Deliver = <I extends Invalidation>(
  list: ReadonlyArray<I>,
  isStillWanted: (invalidation: I) => boolean,
  sparesStandIns: boolean
) => Effect.Effect<{ readonly results: ReadonlyMap<I, DeliveryResult>; readonly hasMissedStandIn: boolean }>

/** No later attempt can succeed, and no item can have been stored under such a key or tag either. */
export const isRefusal = ({ kind }: Invalidation, { reason }: MemcachedError): boolean =>
  reason._tag === "InvalidKey" || (kind === "tag" && reason._tag === "Unsupported")

/** A namespace's id is its keyspace's name, which unlike a key's id has no space. */
const idOfInvalidation = ({ key, kind, name }: Invalidation): string =>
  kind === "namespace" ? `${name}${key}/` : idOf({ name }, key)

/** The invalidations with one id, by their context. There is only one, except behind a user's `Backend`. */
type SameId = Map<PendingInvalidation["context"], PendingInvalidation>

export class PendingInvalidations {
  size = 0
  readonly #deliver: Deliver
  readonly #missed: MissedKeys<SameId>
  readonly #onSizeChange: (change: number) => void

  constructor(deliver: Deliver, run: RunInBackground, onSizeChange: (change: number) => void) {
    this.#deliver = deliver
    this.#onSizeChange = onSizeChange
    this.#missed = new MissedKeys(
      run,
      (ids) => this.#attemptIds(ids),
      (sameId) => sameId.values().next().value!.error.server
    )
  }

  get all(): ReadonlyArray<PendingInvalidation> {
    return Array.from(this.#missed.marks.keys()).flatMap((id) => this.#withId(id))
  }

  /** Those that concern a key of the keyspace `name`: its own, and those of the namespaces around it. */
  of(name: string, key: string): ReadonlyArray<PendingInvalidation> {
    const own = typeof key === "string" ? this.#withId(idOf({ name }, key)) : []
    return name === "" ? own : own.concat(enclosingNames(name).flatMap((id) => this.#withId(id)))
  }

  has(name: string, key: string): boolean {
    const { marks } = this.#missed
    return (
      (typeof key === "string" && marks.has(idOf({ name }, key))) || enclosingNames(name).some((id) => marks.has(id))
    )
  }

  /** Remembers an invalidation whose delivery has failed. Returns false if there is no room. */
  add(invalidation: Invalidation, context: PendingInvalidation["context"], failure: Failure): boolean {
    const { key, kind, name } = invalidation
    const id = idOfInvalidation(invalidation)
    const sameId: SameId = this.#missed.marks.get(id) ?? new Map()
    const earlier = sameId.get(context)
    if (earlier === undefined) {
      if (this.size >= MAX_PENDING) return false
      this.#resize(1)
    }
    const staleUntil = Math.min(invalidation.staleUntil, earlier?.staleUntil ?? Infinity)
    // A new object, so that an attempt which began before this invalidation settles only the earlier one.
    const attempts = { deliveries: 0, overwrites: 0, attemptEnded: undefined }
    this.#missed.marks.set(id, sameId.set(context, { kind, name, key, staleUntil, context, ...failure, ...attempts }))
    this.#missed.startCatchUp(id)
    return true
  }

  /** Tries to deliver all of them once. */
  attemptAll(): Effect.Effect<void> {
    return this.#missed.attemptAll()
  }

  /** Waits for the end of one attempt at each, and starts one where none is in progress. It may have failed. */
  awaitAttempts(list: ReadonlyArray<PendingInvalidation>): Effect.Effect<void> {
    return Effect.withFiber((fiber) => {
      const distinct = [...new Set(list)].filter((each) => this.#isPending(each))
      const ends = distinct.map((each) => (each.attemptEnded ??= Deferred.makeUnsafe()))
      const idle = distinct.filter(({ deliveries, overwrites }) => deliveries + overwrites === 0)
      // Not interrupted with this caller, since others may come to wait for the same attempt.
      if (idle.length > 0) Effect.runForkWith(fiber.context)(this.#attemptIds([...new Set(idle.map(idOfInvalidation))]))
      return Effect.forEach(ends, Deferred.await, { discard: true })
    })
  }

  /** Called at the end of an attempt, after `deliveries` or `overwrites` has been counted down. */
  endAttempt(invalidation: PendingInvalidation, isDelivered: boolean): void {
    if (isDelivered && this.#isPending(invalidation)) {
      const id = idOfInvalidation(invalidation)
      const sameId = this.#missed.marks.get(id)!
      sameId.delete(invalidation.context)
      if (sameId.size === 0) this.#missed.marks.delete(id)
      this.#resize(-1)
    }
    const { attemptEnded } = invalidation
    invalidation.attemptEnded = undefined
    if (attemptEnded !== undefined) Deferred.doneUnsafe(attemptEnded, Effect.void)
  }

  /** One key may have been invalidated in very many contexts, so the others are tried only once the first succeeds. */
  #attemptIds(ids: ReadonlyArray<string>): Effect.Effect<void> {
    const { marks } = this.#missed
    const isIdle = ({ deliveries }: PendingInvalidation): boolean => deliveries === 0
    const firsts = ids.flatMap((id) => marks.get(id)?.values().next().value ?? [])
    return Effect.flatMap(this.#attempt(firsts.filter(isIdle)), () => {
      const others: Array<PendingInvalidation> = []
      for (const first of firsts) {
        const sameId = marks.get(idOfInvalidation(first))
        if (sameId === undefined) continue
        if (!this.#isPending(first)) for (const each of sameId.values()) others.push(each)
        else if (sameId.size > 1) {
          // It goes last, in case only its own context is the trouble.
          sameId.delete(first.context)
          for (const each of sameId.values()) if (isIdle(each)) this.endAttempt(each, false)
          sameId.set(first.context, first)
        }
      }
      return this.#attempt(others.filter(isIdle))
    })
  }

  #attempt(list: ReadonlyArray<PendingInvalidation>): Effect.Effect<void> {
    const groups = new Map<PendingInvalidation["context"], Map<string, Array<PendingInvalidation>>>()
    for (const each of list) {
      const byName = groups.get(each.context) ?? groups.set(each.context, new Map()).get(each.context)!
      if (byName.has(each.name)) byName.get(each.name)!.push(each)
      else byName.set(each.name, [each])
    }
    const sameKeyspace = [...groups.values()].flatMap((byName) => [...byName.values()])
    return Effect.forEach(sameKeyspace, (group) => this.#attemptGroup(group), {
      concurrency: GROUPS_AT_ONCE,
      discard: true
    })
  }

  #attemptGroup(group: ReadonlyArray<PendingInvalidation>): Effect.Effect<void> {
    const { context } = group[0]!
    // A delete that is sent behind the client's own set would remove the fresh value.
    const isStillWanted = (each: PendingInvalidation): boolean => each.overwrites === 0 && this.#isPending(each)
    const delivery = this.#deliver(group, isStillWanted, !group.some((each) => each.hasMissedStandIn))
    const counted = Effect.suspend(() => {
      for (const each of group) each.deliveries++
      return context === undefined ? delivery : Effect.setContext(delivery, context)
    })
    const ended = Effect.onExitPrimitive(counted, (exit) => {
      for (const each of group) {
        each.deliveries--
        if (exit._tag === "Success" && exit.value.results.has(each)) {
          const error = exit.value.results.get(each)
          each.error = error ?? each.error
          each.hasMissedStandIn = exit.value.hasMissedStandIn
          this.endAttempt(each, error === undefined || isRefusal(each, error))
        } else if (each.overwrites === 0) this.endAttempt(each, false)
      }
      return undefined
    })
    // A defect of a user's `Backend` leaves them pending, as an error does.
    return Effect.asVoid(Effect.exit(ended))
  }

  #withId(id: string): ReadonlyArray<PendingInvalidation> {
    const sameId = this.#missed.marks.get(id)
    return sameId === undefined ? [] : [...sameId.values()]
  }

  #isPending(invalidation: PendingInvalidation): boolean {
    return this.#missed.marks.get(idOfInvalidation(invalidation))?.get(invalidation.context) === invalidation
  }

  #resize(change: number): void {
    this.size += change
    this.#onSizeChange(change)
  }
}
