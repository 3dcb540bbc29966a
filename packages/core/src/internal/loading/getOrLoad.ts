/**
 * Cache-aside. A hit is one plain read. A miss asks for a lease, which is an empty placeholder item with a CAS token.
 * The caller that gets the lease runs its loader, and the value is stored under that token, so any write or delete in
 * between wins. This file is the caller's side, and `load.ts` is the load itself. The rules:
 *
 * 1. A load belongs to the client. It goes on while any caller waits for it, and stops when none does.
 * 2. A caller shares a load only if it has itself seen that load's token, which proves that nothing has changed the
 *    key. Where there are no leases, a load is shared until this client writes the key (`writes.ts`).
 * 3. A caller waits for one lease of another process at most, and not past `maxWait` from when this client first saw
 *    it. Then it loads, and stores under the token that it saw last.
 * 4. A caller starts its own load before it waits for any other, so overlapping batches cannot deadlock.
 * 5. A caller that shares a load decodes a value of its own, and judges the cache's faults by its own options.
 * 6. Behind a user's `Backend` one key may name many items, so callers wait for each other but share no result.
 */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import * as Option from "effect/Option"
import type { CasToken } from "../../CasToken.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { idOf } from "../backend/space.ts"
import { unreadableToken } from "../backend/unreadable.ts"
import { ownCopy } from "../formats/values.ts"
import { failCounted } from "../support/metrics.ts"
import { monotonicMillis } from "../support/time.ts"
import { Leases } from "./leases.ts"
import { CurrentLoad, Load, type Miss } from "./load.ts"
import { isDue } from "./options.ts"
import { type LoadRequest, hideFault, isCallersMistake, type ReadResult } from "./request.ts"

type Failure = MemcachedError.MemcachedError

/** After this many shared loads that gave it nothing, a caller loads the key for itself. */
const MOST_SHARED_LOADS = 2

/** How deep loaders may ask for the very key that they are loading. */
const MOST_RECURSIONS = 8

/** Nested loads start and end each other on one stack, so every so many levels a call yields. */
const LEVELS_PER_STACK = 100

/** A key that the caller has no value for yet. */
interface PendingKey {
  readonly key: string
  /** The cache has failed for this key, so it is loaded without a lease and not stored. */
  isUncached: boolean
  /** The first lease that the caller found taken. */
  awaitedLease: CasToken | undefined
  sharedLoads: number
}

/** What the caller does about its misses in one pass. */
interface Plan {
  /** The keys for its own loader. */
  readonly own: Array<Miss>
  /** The loads of this client that it waits for, with their misses that it needs. */
  shared: Map<Load, Array<Miss>> | undefined
  /** A key that another process is loading, and when to stop waiting for that. */
  foreign: { readonly miss: Miss; readonly until: number } | undefined
  isRecursive: boolean
}

/** One call of `getOrLoad` or `getOrLoadMany`, from its first read to its values. */
export class LoadCall {
  readonly values = new Map<string, unknown>()
  readonly #request: LoadRequest
  readonly #fiber: Fiber<unknown, unknown>
  /** The load whose loader makes this call. */
  readonly #parent: Load | undefined
  readonly #pending = new Map<string, PendingKey>()
  /** The hits that are stale or near their end, with their tokens. */
  #due: Map<string, CasToken | undefined> | undefined
  /** Each logs a fault of the cache, or fails the call with it. */
  readonly #faults: Array<Effect.Effect<void, Failure>> = []
  #leases: Leases | undefined
  readonly #awaitedLoads: Array<Load> = []
  #ownLoad: Load | undefined

  constructor(request: LoadRequest, fiber: Fiber<unknown, unknown>) {
    this.#request = request
    this.#fiber = fiber
    this.#parent = fiber.getRef(CurrentLoad)
  }

  /** Takes the result of a key's first read. `item` is its value, if it was a hit that could be decoded. */
  addRead(key: string, read: ReadResult, item: { readonly value: unknown } | undefined): void {
    if (item !== undefined) return this.#addHit(key, read, item.value)
    // An error about the item itself comes again with the lease, and then with the token that replacing it needs.
    const isUncached = read._tag === "MemcachedError" && !ITEM_ERRORS.has(read.reason._tag)
    if (isUncached) this.#faults.push(hideFault(this.#request, read))
    this.#pending.set(key, { key, isUncached, awaitedLease: undefined, sharedLoads: 0 })
  }

  /** Fills in `values`, and starts the refreshes that are due. `firstReads` calls `addRead`, unless that is done. */
  run(firstReads?: Effect.Effect<void>): Effect.Effect<void, unknown> {
    return Effect.onExitPrimitive(
      Effect.gen(() => this.#resolveAll(firstReads)),
      (exit) => {
        if (Exit.isFailure(exit) && this.#ownLoad !== undefined && Cause.hasInterrupts(exit.cause))
          this.#ownLoad.hasLostStarter = true
        this.#leases?.close()
        return this.#leaveLoads()
      }
    )
  }

  *#resolveAll(firstReads: Effect.Effect<void> | undefined): Effect.fn.Return<void, unknown> {
    const leases = (this.#leases = new Leases(this.#request, this.#fiber))
    if (firstReads !== undefined) yield* firstReads
    if (this.#isStackDeep) yield* Effect.yieldNow
    while (this.#pending.size > 0) {
      if (this.#faults.length > 0) yield* this.#reportFaults()
      const misses = yield* this.#askForLeases(leases)
      if (this.#faults.length > 0) yield* this.#reportFaults()

      const { foreign, isRecursive, own, shared } = this.#plan(misses)
      const recursions = (this.#parent?.recursions ?? 0) + Number(isRecursive)
      if (recursions > MOST_RECURSIONS) return yield* failCounted(endlessRecursion())
      for (const load of shared?.keys() ?? []) this.#enter(load)
      if (own.length > 0) yield* this.#loadOwn(own, leases, recursions)
      for (const [load, needed] of shared ?? []) yield* this.#share(load, needed)

      // A batch needs all of its keys, so it may as well wait for one. It then asks for all of them again.
      if (this.#awaitedLoads.length > 0) yield* this.#leaveLoads() ?? Effect.void
      else if (foreign !== undefined)
        yield* this.#request.client.leaseWaits.untilEnded(foreign.miss, this.#now(), foreign.until)
    }
    if (this.#faults.length > 0) yield* this.#reportFaults()
    if (this.#due !== undefined) this.#request.client.refreshes.start(this.#request, this.#fiber, this.#due)
  }

  /** Gives the pending keys that still have no value in the cache. */
  *#askForLeases(leases: Leases): Effect.fn.Return<ReadonlyArray<Miss>> {
    const misses: Array<Miss> = []
    const cached: Array<string> = []
    for (const { isUncached, key } of this.#pending.values()) {
      if (isUncached) misses.push(this.#missOf(key))
      else cached.push(key)
    }
    if (cached.length === 0) return misses
    const prefix = yield* Effect.catch(this.#request.space.prefix, Effect.succeed)
    if (typeof prefix !== "string") {
      this.#faults.push(hideFault(this.#request, prefix))
      return misses.concat(cached.map((key) => this.#withoutCache(key)))
    }
    const reads = yield* leases.ask(cached.map((key) => prefix + key))
    cached.forEach((key, index) => {
      const miss = this.#toMiss(key, prefix + key, reads[index]!)
      if (miss !== undefined) misses.push(miss)
    })
    return misses
  }

  /** Gives undefined for a hit, whose value it keeps. */
  #toMiss(key: string, storedKey: string, read: ReadResult): Miss | undefined {
    if (read._tag === "Miss") {
      const token = read.placeholder
      if (token !== undefined) return this.#missOf(key, storedKey, token, read.leased ? "own lease" : "other lease")
      return this.#missOf(key, storedKey, undefined, read.leased ? "unusable item" : "nothing")
    }
    const item = read._tag === "Hit" ? this.#request.decoder.decode(read) : read
    if (!("_tag" in item)) return void this.#addHit(key, read, item.value)
    const token = read._tag === "Hit" ? read.token : unreadableToken(read)
    const isAboutItem = token !== undefined || item.reason._tag === "CodecError"
    this.#faults.push(hideFault(this.#request, item, isAboutItem))
    return isAboutItem ? this.#missOf(key, storedKey, token, "unusable item") : this.#withoutCache(key)
  }

  #plan(misses: ReadonlyArray<Miss>): Plan {
    const { client, settings, space } = this.#request
    const plan: Plan = { own: [], shared: undefined, foreign: undefined, isRecursive: false }
    let blocked: ReadonlySet<Load> | undefined
    for (const miss of misses) {
      if (miss.found === "own lease") {
        plan.own.push(miss)
        continue
      }
      const pending = this.#pending.get(miss.key)!
      const isFirstWait = pending.sharedLoads === 0 && (pending.awaitedLease ??= miss.token) === miss.token
      // Behind a user's `Backend`, only an equal token suggests that two callers mean the same item.
      const isAmbiguous = space.path.isOpaque && miss.token === undefined
      const loading = client.loads.find(miss)

      // A load that cannot end before this call has would be waited for in vain. It will do the storing.
      if (this.#parent !== undefined && loading.some(({ load }) => (blocked ??= this.#parent!.blocked()).has(load!))) {
        plan.own.push(isAmbiguous ? miss : this.#missOf(miss.key))
        plan.isRecursive = true
        continue
      }

      const now = this.#now()
      const other = loading.find(({ isOutdated, load }) => !isOutdated && now < load!.overdueAt(settings))
      if (other !== undefined) {
        const mayShare = space.path.isOpaque ? isFirstWait && !isAmbiguous : pending.sharedLoads < MOST_SHARED_LOADS
        if (mayShare) addTo((plan.shared ??= new Map()), other.load!, other)
        else plan.own.push(miss)
        continue
      }

      const until =
        miss.found === "other lease" ? client.leaseWaits.firstSeenAt(miss, now) + settings.maxWaitMillis : now
      if (isFirstWait && now < until) plan.foreign ??= { miss, until }
      else plan.own.push(miss)
    }
    return plan
  }

  *#loadOwn(misses: ReadonlyArray<Miss>, leases: Leases, recursions: number): Effect.fn.Return<void, unknown> {
    const load = new Load(this.#request, misses, { startedAt: this.#now(), parent: this.#parent, recursions })
    this.#ownLoad = load
    this.#enter(load)
    load.start(this.#fiber.context, leases.handOver())
    yield* load.result
    for (const { key, loaded } of misses) {
      this.#pending.delete(key)
      if (loaded === undefined) continue
      this.values.set(key, loaded.value)
      if (loaded.fault !== undefined) this.#faults.push(hideFault(this.#request, loaded.fault))
    }
  }

  /** The keys that this load gives no usable answer for stay pending. */
  *#share(load: Load, misses: ReadonlyArray<Miss>): Effect.fn.Return<void, unknown> {
    const { decoder, isBatch, settings, space } = this.#request
    const millis = Math.max(0, load.overdueAt(settings) - this.#now())
    const ended = yield* Effect.timeoutOption(Effect.exit(load.result), millis)
    for (const { key } of misses) this.#pending.get(key)!.sharedLoads++
    if (Option.isNone(ended) || space.path.isOpaque) return
    const exit = ended.value
    if (Exit.isFailure(exit)) {
      // A load may also fail for a key that is not this caller's, or because its starter took its resources away.
      const isOwnFailure = misses.length === load.misses.length && !load.hasLostStarter
      return isOwnFailure && !Cause.hasInterrupts(exit.cause) ? yield* exit : undefined
    }
    for (const { key, loaded } of misses) {
      if (loaded === undefined) {
        // A batch's loader has left the key out. `getOrLoad` cannot take that for an answer.
        if (isBatch) this.#pending.delete(key)
        continue
      }
      const { encoded, fault } = loaded
      const item = encoded && decoder.decode(ownCopy(encoded))
      if (item === undefined || "_tag" in item || (fault !== undefined && isCallersMistake(fault))) {
        // The next shared load would be of no more use.
        this.#pending.get(key)!.sharedLoads = MOST_SHARED_LOADS
        continue
      }
      this.values.set(key, item.value)
      this.#pending.delete(key)
      if (fault !== undefined) this.#faults.push(hideFault(this.#request, fault))
    }
  }

  #enter(load: Load): void {
    load.addWaiter(this.#parent)
    this.#awaitedLoads.push(load)
  }

  /** Gives the effect that stops the loads which nobody waits for any more, if there are any. */
  #leaveLoads(): Effect.Effect<void> | undefined {
    const stops: Array<Effect.Effect<void>> = []
    for (const load of this.#awaitedLoads.splice(0)) {
      const stop = load.removeWaiter(this.#parent)
      if (stop !== undefined) stops.push(stop)
    }
    // Stopping interrupts the loads further in, whose end then resumes this fiber.
    if (this.#isStackDeep) return Effect.all([Effect.yieldNow, ...stops, Effect.yieldNow], { discard: true })
    return stops.length === 0 ? undefined : Effect.uninterruptible(Effect.all(stops, { discard: true }))
  }

  #addHit(key: string, read: ReadResult, value: unknown): void {
    this.values.set(key, value)
    this.#pending.delete(key)
    if (read._tag === "Hit" && isDue(this.#request.settings, read)) (this.#due ??= new Map()).set(key, read.token)
  }

  #withoutCache(key: string): Miss {
    this.#pending.get(key)!.isUncached = true
    return this.#missOf(key)
  }

  #missOf(key: string, storedKey?: string, token?: CasToken, found: Miss["found"] = "nothing"): Miss {
    const id = idOf(this.#request.space, key)
    return { id, key, storedKey, token, found, load: undefined, isOutdated: false, loaded: undefined }
  }

  #reportFaults(): Effect.Effect<void, Failure> {
    return Effect.all(this.#faults.splice(0), { discard: true })
  }

  get #isStackDeep(): boolean {
    return this.#parent !== undefined && this.#parent.depth % LEVELS_PER_STACK === 0
  }

  #now(): number {
    return monotonicMillis(this.#fiber.getRef(Clock.Clock))
  }
}

const ITEM_ERRORS: ReadonlySet<string> = new Set(["CodecError", "ValueTooLarge", "Unsupported"])

const endlessRecursion = (): Failure =>
  MemcachedError.make("InvalidArgument", "The loader keeps asking for the key that it loads.")

const addTo = <K, V>(groups: Map<K, Array<V>>, key: K, value: V): void => {
  if (groups.get(key)?.push(value) === undefined) groups.set(key, [value])
}
