/**
 * Cache-aside. A hit is one plain read. A miss asks for a lease, which is an empty placeholder item with a CAS token.
 * The caller that gets the lease runs its loader, and the value is stored with that token, so any write or delete in
 * between wins. The rules:
 *
 * 1. A load belongs to the client. It continues while any caller waits for it, and stops when none does.
 * 2. A caller shares a load only if it has itself read that load's token, which proves that the key has not changed.
 *    Without leases, a load is shared until this client writes the key.
 * 3. A caller waits for at most one lease of another process, and only until `maxWait` after this client first saw that
 *    lease. Then it runs its own loader, and stores with the token that it read last.
 * 4. A caller starts its own load before it waits for any other, so overlapping batches cannot deadlock.
 * 5. A caller that shares a load decodes its own copy of the value, and applies its own `onCacheError`.
 * 6. Behind a user's `Backend` one key may name many items, so callers wait for each other but share no result.
 *
 * `methods.ts` makes the first read, this file handles one caller's misses, and `load.ts` runs the loader and stores.
 * `request.ts` has the options. `leases.ts` takes and releases leases, and `leaseWaits.ts` waits for those of other
 * processes. `refreshes.ts` reloads items in the background.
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
import { UnusableItem } from "../backend/unusable.ts"
import { ownCopy } from "../formats/values.ts"
import { failCounted } from "../support/metrics.ts"
import { monotonicMillis } from "../support/time.ts"
import { Leases } from "./leases.ts"
import { CurrentLoad, type KeyMiss, Load } from "./load.ts"
import type { DueKey } from "./refreshes.ts"
import { isCallersMistake, isDue, type LoadRequest, logOrFail, type ReadResult } from "./request.ts"

/** A stage of a call. It fails with a cache error, or with the loader's error. */
type Stage = Effect.Effect<void, unknown>

/** After this many shared loads without a usable value, a caller loads the key itself. */
const MAX_SHARED_LOADS = 2

/** How many nested loaders may ask for a key that they are themselves loading. */
const MAX_RECURSIONS = 8

/** Nested loads start and finish synchronously, so a call yields after this many, to avoid a stack overflow. */
const LOADS_PER_STACK = 100

/** These may mean a bad item in a working cache. The lease request then returns the token needed to replace it. */
const POSSIBLE_ITEM_ERRORS: ReadonlySet<string> = new Set(["CodecError", "ValueTooLarge", "Unsupported"])

/** A key whose first read gave the caller no value. */
export interface WantedKey {
  readonly key: string
  state: "pending" | "has value" | "left out"
  value: unknown
  /** The cache has failed for this key, so it is loaded without a lease and not stored. */
  isUncached: boolean
  /** The token that the caller first saw on this key. It waits for no other lease (rule 3). */
  awaitedLease: CasToken | undefined
  sharedLoads: number
}

/** What the caller does about its misses in one pass. */
interface Plan {
  /** The keys for its own loader. */
  readonly own: Array<KeyMiss>
  /** The loads of this client that it shares. Each of the caller's keys is paired with the load's own miss for it. */
  shared: Map<Load, Array<readonly [wanted: WantedKey, theirs: KeyMiss]>> | undefined
  /** A key that another process is loading, and when to stop waiting for that. */
  otherLease: { readonly miss: KeyMiss; readonly until: number } | undefined
  isRecursive: boolean
}

/**
 * The misses of one call of `getOrLoad` or `getOrLoadMany`. A pass goes through `#askForLeases`, `#plan` and
 * `#runPlan`, and is repeated while keys are pending. It avoids generators, which would slow every miss.
 */
export class LoadCall {
  readonly keys: Array<WantedKey> = []
  readonly #request: LoadRequest
  readonly #fiber: Fiber<unknown, unknown>
  /** The load whose loader makes this call. */
  readonly #parent: Load | undefined
  /** One effect for each cache error not yet reported. It logs the error, or fails the call with it. */
  #errors: Array<Stage> | undefined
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
    const isUncached = firstRead._tag === "MemcachedError" && !POSSIBLE_ITEM_ERRORS.has(firstRead.reason._tag)
    if (isUncached) this.#noteError(firstRead)
    this.keys.push({ key, state: "pending", value: undefined, isUncached, awaitedLease: undefined, sharedLoads: 0 })
  }

  /** Ends when none of `keys` is pending. */
  run(): Stage {
    const passes = Effect.flatMap(this.#isStackDeep ? Effect.yieldNow : Effect.void, () => this.#pass())
    return Effect.onExitPrimitive(passes, (exit) => {
      if (this.#ownLoad !== undefined && Exit.hasInterrupts(exit)) this.#ownLoad.isStarterInterrupted = true
      this.#leases?.close()
      const stops = this.#leaveLoads()
      if (stops.length === 0 && !this.#isStackDeep) return undefined
      // Stopping interrupts the nested loads, whose end resumes this fiber on the same stack. So yield on both sides.
      const steps = this.#isStackDeep ? [Effect.yieldNow, ...stops, Effect.yieldNow] : stops
      return Effect.uninterruptible(Effect.all(steps, { discard: true }))
    })
  }

  #pass(): Stage {
    if (this.#errors !== undefined) return this.#afterErrors(() => this.#pass())
    const pending = this.keys.filter(({ state }) => state === "pending")
    if (pending.length === 0) return Effect.void
    this.#leases ??= new Leases(this.#request, this.#fiber)
    const { name, prefix } = this.#request.keyspace
    if (name === "" || pending.every(({ isUncached }) => isUncached)) return this.#askForLeases(pending, "")
    return Effect.matchEffect(prefix, {
      onSuccess: (found) => this.#askForLeases(pending, found),
      onFailure: (error) => {
        this.#noteError(error)
        for (const wanted of pending) wanted.isUncached = true
        return this.#pass()
      }
    })
  }

  #askForLeases(pending: ReadonlyArray<WantedKey>, prefix: string): Stage {
    const storedKeys: Array<string> = []
    for (const { isUncached, key } of pending) if (!isUncached) storedKeys.push(prefix + key)
    return Effect.flatMap(this.#leases!.ask(storedKeys, this.#request.codec?.allowsLeases !== false), (reads) => {
      const misses: Array<KeyMiss> = []
      const due: Array<DueKey> = []
      let next = 0
      for (const wanted of pending) {
        const miss = wanted.isUncached
          ? this.#unstoredMiss(wanted)
          : this.#useRead(wanted, storedKeys[next]!, reads[next++]!, due)
        if (miss !== undefined) misses.push(miss)
      }
      if (due.length > 0) this.#request.client.refreshes.start(this.#request, this.#fiber, due)
      return this.#afterErrors(() => this.#runPlan(this.#plan(misses)))
    })
  }

  /** For a hit it saves the value in `wanted`, adds the key to `due` if it needs a refresh, and returns undefined. */
  #useRead(wanted: WantedKey, storedKey: string, read: ReadResult, due: Array<DueKey>): KeyMiss | undefined {
    if (read._tag === "Miss") {
      const token = read.placeholder
      if (token !== undefined) return this.#missOf(wanted, storedKey, token, read.leased ? "own lease" : "other lease")
      return this.#missOf(wanted, storedKey, undefined, read.leased ? "unusable item" : "nothing")
    }
    const item = read._tag === "Hit" ? this.#request.decoder.decode(read) : read
    const token = read._tag === "Hit" ? read.token : read instanceof UnusableItem ? read.token : undefined
    if (!("_tag" in item)) {
      if (isDue(this.#request.settings, read as Found)) due.push({ key: wanted.key, token })
      setValue(wanted, item.value)
      return undefined
    }
    const isAboutItem = token !== undefined || item.reason._tag === "CodecError"
    this.#noteError(item, isAboutItem)
    wanted.isUncached = !isAboutItem
    return isAboutItem ? this.#missOf(wanted, storedKey, token, "unusable item") : this.#unstoredMiss(wanted)
  }

  #plan(misses: ReadonlyArray<KeyMiss>): Plan {
    const { client, settings, keyspace } = this.#request
    const plan: Plan = { own: [], shared: undefined, otherLease: undefined, isRecursive: false }
    let blocked: ReadonlySet<Load> | undefined
    for (const miss of misses) {
      if (miss.found === "own lease") {
        plan.own.push(miss)
        continue
      }
      const { wanted } = miss
      if (wanted.sharedLoads === 0) wanted.awaitedLease ??= miss.token
      // True until the caller has waited for a load of this client, or has seen a second lease (rule 3).
      const isFirstWait = wanted.sharedLoads === 0 && wanted.awaitedLease === miss.token
      // Behind a user's `Backend`, only an equal token suggests that two callers mean the same item.
      const isAmbiguous = keyspace.path.isOpaque && miss.token === undefined
      const loading = client.loads.find(miss)

      // Waiting for a load that waits for this call would deadlock. Load again, and store only if the item may differ.
      if (loading.length > 0) blocked ??= this.#parent?.blockedLoads()
      if (blocked !== undefined && loading.some(({ load }) => blocked!.has(load!))) {
        plan.own.push(isAmbiguous ? miss : this.#unstoredMiss(wanted))
        plan.isRecursive = true
        continue
      }

      const now = this.#now()
      const other = loading.find(({ isOutdated, load }) => !isOutdated && now < load!.overdueAt(settings))
      if (other !== undefined) {
        const mayWait = keyspace.path.isOpaque ? isFirstWait && !isAmbiguous : wanted.sharedLoads < MAX_SHARED_LOADS
        const keys = plan.shared?.get(other.load!)
        if (!mayWait) plan.own.push(miss)
        else if (keys !== undefined) keys.push([wanted, other])
        else (plan.shared ??= new Map()).set(other.load!, [[wanted, other]])
        continue
      }

      this.#firstWaitAt ??= now
      const seenAt = miss.found === "other lease" ? client.leaseWaits.firstSeenAt(miss, now) : undefined
      const until = seenAt === undefined ? now : Math.min(seenAt, this.#firstWaitAt) + settings.maxWaitMillis
      if (isFirstWait && now < until) plan.otherLease ??= { miss, until }
      else plan.own.push(miss)
    }
    return plan
  }

  #runPlan({ otherLease, isRecursive, own, shared }: Plan): Stage {
    const recursions = (this.#parent?.recursions ?? 0) + Number(isRecursive)
    if (recursions > MAX_RECURSIONS)
      return failCounted(MemcachedError.make("InvalidArgument", "The loader keeps asking for the key that it loads."))
    if (own.length === 0 && shared === undefined) {
      if (otherLease === undefined) return Effect.void
      // A batch needs all of its keys, so waiting for just one loses no time. The next pass reads them all again.
      const ended = this.#request.client.leaseWaits.untilEnded(otherLease.miss, this.#now(), otherLease.until)
      return Effect.flatMap(ended, () => this.#pass())
    }

    if (shared !== undefined) for (const load of shared.keys()) this.#addAsWaiter(load)
    const ownLoad = own.length === 0 ? Effect.void : this.#startLoad(own, recursions)
    const sharedLoads = shared && Effect.forEach(shared, ([load, keys]) => this.#share(load, keys), { discard: true })
    return Effect.flatMap(sharedLoads === undefined ? ownLoad : Effect.andThen(ownLoad, sharedLoads), () => {
      for (const { loaded, wanted } of own) {
        if (loaded === undefined) wanted.state = "left out"
        else setValue(wanted, loaded.value)
        if (loaded?.error !== undefined) this.#noteError(loaded.error)
      }
      // Only an overdue load can still be running here. It may be slow to stop too, so the caller does not wait.
      for (const stop of this.#leaveLoads()) Effect.runFork(stop)
      return this.#isStackDeep ? Effect.flatMap(Effect.yieldNow, () => this.#pass()) : this.#pass()
    })
  }

  #startLoad(misses: ReadonlyArray<KeyMiss>, recursions: number): Stage {
    const load = new Load(this.#request, misses, { startedAt: this.#now(), parent: this.#parent, recursions })
    this.#ownLoad = load
    this.#addAsWaiter(load)
    load.start(this.#fiber.context, this.#leases!.handOver())
    return load.result
  }

  /** Waits for another caller's load. Keys that get no usable value from it stay pending. */
  #share(load: Load, keys: ReadonlyArray<readonly [WantedKey, KeyMiss]>): Stage {
    const millis = Math.max(0, load.overdueAt(this.#request.settings) - this.#now())
    return Effect.flatMap(Effect.timeoutOption(Effect.exit(load.result), millis), (ended) => {
      for (const [wanted] of keys) wanted.sharedLoads++
      if (Option.isNone(ended) || this.#request.keyspace.path.isOpaque) return Effect.void
      const exit = ended.value
      if (Exit.isSuccess(exit)) for (const [wanted, { loaded }] of keys) this.#useSharedValue(wanted, loaded)
      // A failure is not shared if it may be due to another caller's key, or to the starter's resources being closed.
      const hasOtherKeys = keys.length !== load.misses.length
      return hasOtherKeys || load.isStarterInterrupted || Exit.hasInterrupts(exit) ? Effect.void : exit
    })
  }

  #useSharedValue(wanted: WantedKey, loaded: KeyMiss["loaded"]): void {
    if (loaded === undefined) {
      // A batch loader left the key out. `getOrLoad` must return a value, so its key stays pending.
      if (this.#request.isBatch) wanted.state = "left out"
      return
    }
    const { encoded, error } = loaded
    const item = encoded && this.#request.decoder.decode(ownCopy(encoded))
    if (item === undefined || "_tag" in item || (error !== undefined && isCallersMistake(error))) {
      // Another shared load would fail in the same way, so the next pass uses this caller's own loader.
      wanted.sharedLoads = MAX_SHARED_LOADS
      return
    }
    setValue(wanted, item.value)
    if (error !== undefined) this.#noteError(error)
  }

  #addAsWaiter(load: Load): void {
    load.addWaiter(this.#parent)
    this.#awaitedLoads.push(load)
  }

  /** Returns an effect to stop each load that has no waiters left. */
  #leaveLoads(): Array<Effect.Effect<void>> {
    const stops: Array<Effect.Effect<void>> = []
    while (this.#awaitedLoads.length > 0) {
      const load = this.#awaitedLoads.pop()!
      if (load.removeWaiter(this.#parent)) stops.push(load.stop())
    }
    return stops
  }

  #unstoredMiss(wanted: WantedKey): KeyMiss {
    return this.#missOf(wanted, undefined, undefined, "nothing")
  }

  #missOf(wanted: WantedKey, storedKey: string | undefined, token: KeyMiss["token"], found: KeyMiss["found"]): KeyMiss {
    const id = idOf(this.#request.keyspace, wanted.key)
    return { id, wanted, storedKey, token, found, load: undefined, isOutdated: false, loaded: undefined }
  }

  #noteError(error: MemcachedError.MemcachedError, isAboutItem = false): void {
    ;(this.#errors ??= []).push(logOrFail(this.#request, error, isAboutItem))
  }

  #afterErrors(next: () => Stage): Stage {
    const errors = this.#errors
    this.#errors = undefined
    return errors === undefined ? next() : Effect.flatMap(Effect.all(errors, { discard: true }), next)
  }

  get #isStackDeep(): boolean {
    return this.#parent !== undefined && this.#parent.depth % LOADS_PER_STACK === 0
  }

  #now(): number {
    return monotonicMillis(this.#fiber.getRef(Clock.Clock))
  }
}

const setValue = (wanted: WantedKey, value: unknown): void => {
  wanted.state = "has value"
  wanted.value = value
}
