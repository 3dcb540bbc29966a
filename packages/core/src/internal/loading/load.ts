/** A load: one run of a loader in a fiber of its own, and the storing of its values. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type { CasToken } from "../../CasToken.ts"
import { type Caller, isTraced } from "../backend/call.ts"
import { type ChangeListener, startAt } from "../backend/changes.ts"
import { idOf, type Keyspace } from "../backend/keyspace.ts"
import { PendingMap } from "../support/pendingMap.ts"
import { runStackSafe } from "../support/stack.ts"
import { monotonicMillis } from "../support/time.ts"
import type { Lease, Release } from "./leases.ts"
import type { LoadKind, LoadOutcome } from "./metrics.ts"
import type { LoadRequest, LoadSettings } from "./request.ts"
import { type Loaded, storeLoaded } from "./store.ts"

/** A key that needs loading, as one caller found it. */
export interface KeyMiss {
  readonly key: string
  /** Identifies the key across all namespaces. */
  readonly id: string
  /** With the namespace's prefix. Undefined if the cache has failed, and nothing is to be stored. */
  readonly storedKey: string | undefined
  /** What the read found. An item is to be replaced if it is unusable, is due for a refresh, or is a lease without a token. */
  readonly found: "own lease" | "other lease" | "item to replace" | "nothing"
  /** The token of what was found, if the server returned one. */
  readonly token: CasToken | undefined
  /** Behind a user's `Backend`, what tells this item from other callers' items under the same key, if anything does. */
  readonly item: string | undefined
  /** Set once the caller has begun to load it. */
  load: Load | undefined
  /** The value must be neither stored nor shared further: this client has changed the key, or the load was stopped. */
  isDiscarded: boolean
  /** Set once the loader has returned a value. */
  loaded: Loaded | undefined
}

export const newMiss = (
  keyspace: Keyspace,
  key: string,
  storedKey: KeyMiss["storedKey"],
  found: KeyMiss["found"],
  token?: CasToken,
  item?: string
): KeyMiss => {
  const id = idOf(keyspace, key)
  return { key, id, storedKey, found, token, item, load: undefined, isDiscarded: false, loaded: undefined }
}

/** Somebody who waits for a load. */
export interface LoadWaiter {
  /** The load in whose loader it waits, if any. */
  readonly parent: Load | undefined
  onLoadEnded(load: Load, exit: Exit.Exit<void, unknown>): void
}

/**
 * - "loading" becomes "storing" when the loader returns, and "stopping" when the last waiter leaves before that.
 * - "storing" goes on even if nobody waits any more.
 * - Each of those becomes "ended" when the fiber ends, which wakes the waiters.
 */
type LoadState =
  | { readonly _tag: "loading" | "storing" }
  | { readonly _tag: "stopping"; readonly stopped: Deferred.Deferred<void> }
  | { readonly _tag: "ended"; readonly exit: Exit.Exit<void, unknown> }

const LOADING: LoadState = { _tag: "loading" }
const STORING: LoadState = { _tag: "storing" }

/** The load whose loader is running. */
export const CurrentLoad: Context.Reference<Load | undefined> = Context.Reference<Load | undefined>(
  "@effect-memcached/core/loading/CurrentLoad",
  { defaultValue: () => undefined }
)

/** What a loader builds is stored for everybody, so it must read neither a local copy nor a stale item. */
export const isInLoader = (fiber: Fiber.Fiber<unknown, unknown>): boolean => fiber.getRef(CurrentLoad) !== undefined

/**
 * A loader may start a load, a load's end resumes the loaders that wait for it, and stopping a loader stops its loads.
 * Those chains can be of any length, so each link goes through `runStackSafe`.
 */
export class Load {
  readonly misses: ReadonlyArray<KeyMiss>
  /** How many of the loaders around it have asked for a key that they were themselves loading. */
  readonly recursions: number
  /** False for a refresh, and once the caller that started it has left, whose resources may then have been closed. */
  mayShareFailure: boolean
  readonly #request: LoadRequest
  readonly #kind: LoadKind
  readonly #clock: Clock.Clock
  readonly #startedAt: number
  readonly #waiters = new Set<LoadWaiter>()
  #starter: LoadWaiter | undefined
  #state = LOADING
  #fiber: Fiber.Fiber<void, unknown> | undefined
  #loaderMillis: number | undefined

  constructor(
    request: LoadRequest,
    kind: LoadKind,
    misses: ReadonlyArray<KeyMiss>,
    clock: Clock.Clock,
    recursions: number
  ) {
    this.misses = misses
    this.recursions = recursions
    this.mayShareFailure = kind === "miss"
    this.#request = request
    this.#kind = kind
    this.#clock = clock
    this.#startedAt = monotonicMillis(clock)
  }

  /** `release` is called once, with the leases that were not filled. */
  start(caller: Caller, release: Release): void {
    this.#starter = this.#waiters.values().next().value
    const { client } = this.#request.view
    for (const miss of this.misses) client.loads.add(miss, this)
    runStackSafe(() => {
      if (this.#state._tag === "stopping") return this.#end(Exit.interrupt(), release)
      this.#fiber = Effect.runForkWith(Context.add(caller.context, CurrentLoad, this))(this.#loadAndStore(caller))
      // Callers whose replies arrived before this load was registered are waiting as if another process held its lease.
      for (const miss of this.misses) client.leaseWaits.wake(miss)
      this.#fiber.addObserver((exit) => runStackSafe(() => this.#end(exit, release)))
      // The last waiter may have left while `runFork` ran the loader's first steps.
      if (this.#isStopping) this.#fiber.interruptUnsafe()
    })
  }

  /** When it will have run for `leases` times its lease, or the waiter's own if that is shorter. */
  overdueAt({ leaseMillis }: LoadSettings, leases: number): number {
    return this.#startedAt + leases * Math.min(this.#request.settings.leaseMillis, leaseMillis)
  }

  /** This load, and every load whose loader waits for it, directly or indirectly. */
  blockedLoads(): ReadonlySet<Load> {
    const loads = new Set<Load>([this])
    for (const load of loads) for (const { parent } of load.#waiters) if (parent !== undefined) loads.add(parent)
    return loads
  }

  /** The waiter hears of the end at once if that has come already. */
  addWaiter(waiter: LoadWaiter): void {
    if (this.#state._tag === "ended") waiter.onLoadEnded(this, this.#state.exit)
    else this.#waiters.add(waiter)
  }

  /** Stops the loader if that was the last waiter. It then returns an effect that waits for the loader's finalizers. */
  removeWaiter(waiter: LoadWaiter): Effect.Effect<void> | undefined {
    if (this.#waiters.delete(waiter) && waiter === this.#starter) this.mayShareFailure = false
    if (this.#waiters.size > 0 || this.#state._tag !== "loading") return undefined
    const stopped = Deferred.makeUnsafe<void>()
    this.#state = { _tag: "stopping", stopped }
    for (const miss of this.misses) {
      // Once it is unregistered no write can discard it, and its loader may still finish before the interrupt.
      miss.isDiscarded = true
      this.#request.view.client.loads.remove(miss)
    }
    runStackSafe(() => this.#fiber?.interruptUnsafe())
    return Deferred.await(stopped)
  }

  get #isStopping(): boolean {
    return this.#state._tag === "stopping"
  }

  #loadAndStore(caller: Caller): Effect.Effect<void, unknown> {
    const { load, metrics, view } = this.#request
    const start = startAt(this.#clock.currentTimeMillisUnsafe())
    const loader = load(this.misses.map(({ key }) => key))
    const traced =
      isTraced(caller) && view.client.root.isUntraced !== true
        ? Effect.withSpan(loader, "load", {
            attributes: { cache: metrics.name, kind: this.#kind },
            captureStackTrace: false
          })
        : loader
    return Effect.flatMap(traced, (result) => {
      this.#loaderMillis = monotonicMillis(this.#clock) - this.#startedAt
      if (this.#state._tag === "loading") this.#state = STORING
      return storeLoaded(this.#request, this.misses, result, start)
    })
  }

  #end(exit: Exit.Exit<void, unknown>, release: Release): void {
    const { metrics, view } = this.#request
    const { loads } = view.client
    const before = this.#state
    this.#state = { _tag: "ended", exit }
    const unfilled: Array<KeyMiss> = []
    let outcome: LoadOutcome = exit._tag === "Success" || Exit.hasInterrupts(exit) ? "discarded" : "failed"
    for (const miss of this.misses) {
      const fate = miss.loaded?.fate
      if (fate === "stored") outcome = "stored"
      if (fate === "stored" || fate === "overtaken" || miss.found !== "own lease") loads.remove(miss)
      else unfilled.push(miss)
    }
    metrics.recordLoad(this.#kind, outcome, this.#loaderMillis ?? monotonicMillis(this.#clock) - this.#startedAt)
    // Other callers may read a lease until it is deleted, so the load stays registered for them to share.
    release(unfilled as ReadonlyArray<Lease>, () => unfilled.forEach((miss) => loads.remove(miss)))
    if (before._tag === "stopping") Deferred.doneUnsafe(before.stopped, Effect.void)
    for (const waiter of this.#waiters) waiter.onLoadEnded(this, exit)
    this.#waiters.clear()
  }
}

/** A client's loads in progress, by key. A key has several if its callers read different tokens or prefixes. */
export class Loads implements ChangeListener {
  readonly #misses = new PendingMap<string, Array<KeyMiss>>()

  get isEmpty(): boolean {
    return this.#misses.size === 0
  }

  add(miss: KeyMiss, load: Load): void {
    miss.load = load
    const all = this.#misses.get(miss.id)
    if (all === undefined) this.#misses.set(miss.id, [miss])
    else all.push(miss)
  }

  remove(miss: KeyMiss): void {
    const all = this.#misses.get(miss.id)
    const index = all?.indexOf(miss) ?? -1
    if (index < 0) return
    if (all!.length === 1) this.#misses.delete(miss.id)
    else all!.splice(index, 1)
  }

  /** The misses being loaded that are about the same item as this one, and have the same token. Oldest first. */
  find({ id, item, storedKey, token }: KeyMiss): ReadonlyArray<KeyMiss> {
    const isSame = (each: KeyMiss): boolean =>
      each.token === token && each.storedKey === storedKey && each.item === item
    return this.#misses.get(id)?.filter(isSame) ?? []
  }

  onKeyChange(name: string, key: string, isInvalidation: boolean): void {
    if (!this.isEmpty) this.#discard(idOf({ name }, key), isInvalidation)
  }

  onFlush(name: string, isInvalidation: boolean): void {
    for (const id of this.#misses.keys()) if (id.startsWith(name)) this.#discard(id, isInvalidation)
  }

  /** An ordinary write needs this only where there is no token, by which the server would refuse the load's value. */
  #discard(id: string, isInvalidation: boolean): void {
    for (const miss of this.#misses.get(id) ?? [])
      if (isInvalidation || miss.token === undefined) miss.isDiscarded = true
  }
}
