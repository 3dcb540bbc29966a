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
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import * as Option from "effect/Option"
import type { CasToken } from "../../CasToken.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Found } from "../backend/answers.ts"
import { idOf } from "../backend/keyspace.ts"
import { unreadableToken } from "../backend/unreadable.ts"
import { ownCopy } from "../formats/values.ts"
import { failCounted } from "../support/metrics.ts"
import { monotonicMillis } from "../support/time.ts"
import { Leases } from "./leases.ts"
import { CurrentLoad, Load, type Miss } from "./load.ts"
import { isDue } from "./options.ts"
import type { DueKey } from "./refreshes.ts"
import { type LoadRequest, hideFault, isCallersMistake, type ReadResult } from "./request.ts"

type Failure = MemcachedError.MemcachedError

/** Fails with a fault of the cache, or as the loader does. */
type Step = Effect.Effect<void, unknown>

/** After this many shared loads that gave it nothing, a caller loads the key for itself. */
const MOST_SHARED_LOADS = 2

/** How deep loaders may ask for the very key that they are loading. */
const MOST_RECURSIONS = 8

/** Nested loads start and end each other on one stack, so every so many levels a call yields. */
const LEVELS_PER_STACK = 100

/** These may be about the item and not the cache. Asking for the lease shows that, and gives the item's token. */
const ITEM_ERRORS: ReadonlySet<string> = new Set(["CodecError", "ValueTooLarge", "Unsupported"])

/** A key whose first read gave the caller no value. */
export interface WantedKey {
  readonly key: string
  state: "pending" | "has value" | "left out"
  value: unknown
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
  /** The loads of this client that it waits for. Each key comes with the miss that the load has for it. */
  shared: Map<Load, Array<readonly [WantedKey, Miss]>> | undefined
  /** A key that another process is loading, and when to stop waiting for that. */
  foreign: { readonly miss: Miss; readonly until: number } | undefined
  isRecursive: boolean
}

/**
 * The misses of one call of `getOrLoad` or `getOrLoadMany`. A pass goes through `#askForLeases`, `#plan` and `#follow`,
 * and is repeated while keys are pending. It is written without generators, which made every miss slower.
 */
export class LoadCall {
  readonly keys: Array<WantedKey> = []
  readonly #request: LoadRequest
  readonly #fiber: Fiber<unknown, unknown>
  /** The load whose loader makes this call. */
  readonly #parent: Load | undefined
  /** Each logs a fault of the cache, or fails the call with it. */
  #faults: Array<Step> | undefined
  #leases: Leases | undefined
  #ownLoad: Load | undefined
  readonly #awaitedLoads: Array<Load> = []
  /** Bounds the wait for other processes even if the client forgets when it first saw their leases. */
  #firstWaitAt: number | undefined

  constructor(request: LoadRequest, fiber: Fiber<unknown, unknown>) {
    this.#request = request
    this.#fiber = fiber
    this.#parent = fiber.getRef(CurrentLoad)
  }

  add(key: string, firstRead: ReadResult): void {
    const isUncached = firstRead._tag === "MemcachedError" && !ITEM_ERRORS.has(firstRead.reason._tag)
    if (isUncached) this.#noteFault(firstRead)
    this.keys.push({ key, state: "pending", value: undefined, isUncached, awaitedLease: undefined, sharedLoads: 0 })
  }

  /** Ends when none of `keys` is pending. */
  run(): Step {
    const passes = Effect.flatMap(this.#isStackDeep ? Effect.yieldNow : Effect.void, () => this.#pass())
    return Effect.onExitPrimitive(passes, (exit) => {
      if (this.#ownLoad !== undefined && Exit.hasInterrupts(exit)) this.#ownLoad.hasLostStarter = true
      this.#leases?.close()
      const stops = this.#leaveLoads()
      if (stops.length === 0 && !this.#isStackDeep) return undefined
      // Stopping interrupts the loads further in, whose end then resumes this fiber.
      const steps = this.#isStackDeep ? [Effect.yieldNow, ...stops, Effect.yieldNow] : stops
      return Effect.uninterruptible(Effect.all(steps, { discard: true }))
    })
  }

  #pass(): Step {
    if (this.#faults !== undefined) return this.#afterFaults(() => this.#pass())
    const pending = this.keys.filter(({ state }) => state === "pending")
    if (pending.length === 0) return Effect.void
    this.#leases ??= new Leases(this.#request, this.#fiber)
    const { name, prefix } = this.#request.keyspace
    if (name === "" || pending.every(({ isUncached }) => isUncached)) return this.#askForLeases(pending, "")
    return Effect.matchEffect(prefix, {
      onSuccess: (found) => this.#askForLeases(pending, found),
      onFailure: (error) => {
        this.#noteFault(error)
        for (const wanted of pending) wanted.isUncached = true
        return this.#pass()
      }
    })
  }

  #askForLeases(pending: ReadonlyArray<WantedKey>, prefix: string): Step {
    const storedKeys: Array<string> = []
    for (const { isUncached, key } of pending) if (!isUncached) storedKeys.push(prefix + key)
    return Effect.flatMap(this.#leases!.ask(storedKeys, this.#request.codec?.allowsLeases !== false), (reads) => {
      const misses: Array<Miss> = []
      const due: Array<DueKey> = []
      let next = 0
      for (const wanted of pending) {
        const miss = wanted.isUncached
          ? this.#missOf(wanted)
          : this.#toMiss(wanted, storedKeys[next]!, reads[next++]!, due)
        if (miss !== undefined) misses.push(miss)
      }
      if (due.length > 0) this.#request.client.refreshes.start(this.#request, this.#fiber, due)
      return this.#afterFaults(() => this.#follow(this.#plan(misses)))
    })
  }

  /** Gives undefined for a hit, whose value it keeps. */
  #toMiss(wanted: WantedKey, storedKey: string, read: ReadResult, due: Array<DueKey>): Miss | undefined {
    if (read._tag === "Miss") {
      const token = read.placeholder
      if (token !== undefined) return this.#missOf(wanted, storedKey, token, read.leased ? "own lease" : "other lease")
      return this.#missOf(wanted, storedKey, undefined, read.leased ? "unusable item" : "nothing")
    }
    const item = read._tag === "Hit" ? this.#request.decoder.decode(read) : read
    const token = read._tag === "Hit" ? read.token : unreadableToken(read)
    if (!("_tag" in item)) {
      if (isDue(this.#request.settings, read as Found)) due.push({ key: wanted.key, token })
      return void give(wanted, item.value)
    }
    const isAboutItem = token !== undefined || item.reason._tag === "CodecError"
    this.#noteFault(item, isAboutItem)
    wanted.isUncached = !isAboutItem
    return isAboutItem ? this.#missOf(wanted, storedKey, token, "unusable item") : this.#missOf(wanted)
  }

  #plan(misses: ReadonlyArray<Miss>): Plan {
    const { client, settings, keyspace } = this.#request
    const plan: Plan = { own: [], shared: undefined, foreign: undefined, isRecursive: false }
    let blocked: ReadonlySet<Load> | undefined
    for (const miss of misses) {
      if (miss.found === "own lease") {
        plan.own.push(miss)
        continue
      }
      const { wanted } = miss
      const isFirstWait = wanted.sharedLoads === 0 && (wanted.awaitedLease ??= miss.token) === miss.token
      // Behind a user's `Backend`, only an equal token suggests that two callers mean the same item.
      const isAmbiguous = keyspace.path.isOpaque && miss.token === undefined
      const loading = client.loads.find(miss)

      // A load that cannot end before this call has would be waited for in vain. It will do the storing.
      if (this.#parent !== undefined && loading.some(({ load }) => (blocked ??= this.#parent!.blocked()).has(load!))) {
        plan.own.push(isAmbiguous ? miss : this.#missOf(wanted))
        plan.isRecursive = true
        continue
      }

      const now = this.#now()
      const other = loading.find(({ isOutdated, load }) => !isOutdated && now < load!.overdueAt(settings))
      if (other !== undefined) {
        const mayShare = keyspace.path.isOpaque ? isFirstWait && !isAmbiguous : wanted.sharedLoads < MOST_SHARED_LOADS
        if (mayShare) addTo((plan.shared ??= new Map()), other.load!, [wanted, other])
        else plan.own.push(miss)
        continue
      }

      const seenAt = miss.found === "other lease" ? client.leaseWaits.firstSeenAt(miss, now) : -Infinity
      const until = Math.min(seenAt, (this.#firstWaitAt ??= now)) + settings.maxWaitMillis
      if (isFirstWait && now < until) plan.foreign ??= { miss, until }
      else plan.own.push(miss)
    }
    return plan
  }

  #follow({ foreign, isRecursive, own, shared }: Plan): Step {
    const recursions = (this.#parent?.recursions ?? 0) + Number(isRecursive)
    if (recursions > MOST_RECURSIONS) return failCounted(endlessRecursion())
    if (own.length === 0 && shared === undefined) {
      if (foreign === undefined) return Effect.void
      // A batch needs all of its keys, so it may as well wait for one. It then asks for all of them again.
      const ended = this.#request.client.leaseWaits.untilEnded(foreign.miss, this.#now(), foreign.until)
      return Effect.flatMap(ended, () => this.#pass())
    }

    if (shared !== undefined) for (const load of shared.keys()) this.#enter(load)
    const ownLoad = own.length === 0 ? Effect.void : this.#startLoad(own, recursions)
    const sharedLoads = shared && Effect.forEach(shared, ([load, keys]) => this.#share(load, keys), { discard: true })
    return Effect.flatMap(sharedLoads === undefined ? ownLoad : Effect.andThen(ownLoad, sharedLoads), () => {
      for (const { loaded, wanted } of own) {
        if (loaded === undefined) wanted.state = "left out"
        else give(wanted, loaded.value)
        if (loaded?.fault !== undefined) this.#noteFault(loaded.fault)
      }
      // Only an overdue load is stopped here, and it may be as slow to stop as it was to load.
      for (const stop of this.#leaveLoads()) Effect.runFork(stop)
      return this.#isStackDeep ? Effect.flatMap(Effect.yieldNow, () => this.#pass()) : this.#pass()
    })
  }

  #startLoad(misses: ReadonlyArray<Miss>, recursions: number): Step {
    const load = new Load(this.#request, misses, { startedAt: this.#now(), parent: this.#parent, recursions })
    this.#ownLoad = load
    this.#enter(load)
    load.start(this.#fiber.context, this.#leases!.handOver())
    return load.result
  }

  /** The keys that this load gives no usable answer for stay pending. */
  #share(load: Load, keys: ReadonlyArray<readonly [WantedKey, Miss]>): Step {
    const { settings, keyspace } = this.#request
    const millis = Math.max(0, load.overdueAt(settings) - this.#now())
    return Effect.flatMap(Effect.timeoutOption(Effect.exit(load.result), millis), (ended) => {
      for (const [wanted] of keys) wanted.sharedLoads++
      if (Option.isNone(ended) || keyspace.path.isOpaque) return Effect.void
      const exit = ended.value
      if (Exit.isSuccess(exit)) for (const [wanted, { loaded }] of keys) this.#adopt(wanted, loaded)
      // A load may also fail for a key that is not this caller's, or because its starter took its resources away.
      const isCallersResult = keys.length === load.misses.length && !load.hasLostStarter && !Exit.hasInterrupts(exit)
      return isCallersResult ? exit : Effect.void
    })
  }

  #adopt(wanted: WantedKey, loaded: Miss["loaded"]): void {
    if (loaded === undefined) {
      // `getOrLoad` cannot take that for an answer.
      if (this.#request.isBatch) wanted.state = "left out"
      return
    }
    const { encoded, fault } = loaded
    const item = encoded && this.#request.decoder.decode(ownCopy(encoded))
    if (item === undefined || "_tag" in item || (fault !== undefined && isCallersMistake(fault))) {
      // The next shared load would be of no more use.
      wanted.sharedLoads = MOST_SHARED_LOADS
      return
    }
    give(wanted, item.value)
    if (fault !== undefined) this.#noteFault(fault)
  }

  #enter(load: Load): void {
    load.addWaiter(this.#parent)
    this.#awaitedLoads.push(load)
  }

  /** Gives an effect to stop each load that nobody waits for any more. */
  #leaveLoads(): Array<Effect.Effect<void>> {
    const stops: Array<Effect.Effect<void>> = []
    for (let load; (load = this.#awaitedLoads.pop());) if (load.removeWaiter(this.#parent)) stops.push(load.stop())
    return stops
  }

  #missOf(wanted: WantedKey, storedKey?: string, token?: CasToken, found: Miss["found"] = "nothing"): Miss {
    const id = idOf(this.#request.keyspace, wanted.key)
    return { id, wanted, storedKey, token, found, load: undefined, isOutdated: false, loaded: undefined }
  }

  #noteFault(error: Failure, isAboutItem = false): void {
    ;(this.#faults ??= []).push(hideFault(this.#request, error, isAboutItem))
  }

  #afterFaults(next: () => Step): Step {
    const faults = this.#faults
    this.#faults = undefined
    return faults === undefined ? next() : Effect.flatMap(Effect.all(faults, { discard: true }), next)
  }

  get #isStackDeep(): boolean {
    return this.#parent !== undefined && this.#parent.depth % LEVELS_PER_STACK === 0
  }

  #now(): number {
    return monotonicMillis(this.#fiber.getRef(Clock.Clock))
  }
}

const give = (wanted: WantedKey, value: unknown): void => {
  wanted.state = "has value"
  wanted.value = value
}

const endlessRecursion = (): Failure =>
  MemcachedError.make("InvalidArgument", "The loader keeps asking for the key that it loads.")

const addTo = <K, V>(groups: Map<K, Array<V>>, key: K, value: V): void => {
  if (groups.get(key)?.push(value) === undefined) groups.set(key, [value])
}
