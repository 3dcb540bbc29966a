/** Reloads items in the background while callers get the old value. Only a read starts a refresh, or retries one. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import { constVoid } from "effect/Function"
import * as Hash from "effect/Hash"
import type { Scope } from "effect/Scope"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { type Found, isUnsupported, isValueRejected } from "../backend/answers.ts"
import { deleteOf, millisLeft } from "../backend/commands.ts"
import { idOf } from "../backend/keyspace.ts"
import * as Placeholders from "../backend/placeholders.ts"
import { attemptEach, attemptInSlices } from "../backend/slices.ts"
import { isAboutItem } from "../backend/unusable.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { toLifetime } from "../support/callArguments.ts"
import { OutageLog } from "../support/outageLog.ts"
import { clockMillis, monotonicMillis } from "../support/time.ts"
import { failAfter } from "../support/timeout.ts"
import { Leases } from "./leases.ts"
import { type KeyMiss, Load, type LoadWaiter, newMiss } from "./load.ts"
import { expiryOf, type LoadRequest, type LoadSettings, type ReadResult, warnOfMisuse } from "./request.ts"

/** The limit on concurrent refresh loaders. A batch counts as one. */
const MAX_RUNNING = 100

const FIRST_BACKOFF_MILLIS = 100
const MAX_BACKOFF_MILLIS = 30_000
const BACKOFF_RESET_MILLIS = 10 * MAX_BACKOFF_MILLIS

/** Forgetting a key's backoff costs one early attempt. */
const MAX_REMEMBERED = 20_000

/** A key whose item a caller has found stale or close to expiry. */
export interface DueKey {
  readonly key: string
  readonly token: CasToken | undefined
}

const SHORT_TTL = "Its TTL is no longer than `refreshWithin`, so it is refreshed after half its TTL instead."
const NO_TTL = "`refreshWithin` does nothing here. It needs the meta protocol, and does not work on replicas."

/** A quick check for every hit. If it is false, so is `isDue`. */
export const mayBeDue = ({ refreshSeconds }: LoadSettings, { isStale, ttl = 0 }: Found): boolean =>
  isStale === true || ttl < refreshSeconds

/** Whether an item with this value should be loaded again in the background. */
export const isDue = (
  request: LoadRequest,
  caller: Fiber.Fiber<unknown, unknown>,
  hit: Found,
  value: unknown
): boolean => {
  if (hit.isStale === true || !mayBeDue(request.settings, hit)) return hit.isStale === true
  if (hit.ttl === undefined) {
    warnOfMisuse(request, caller, NO_TTL)
    return false
  }
  const lifetime = toLifetime(expiryOf(request, value)) ?? request.view.keyspace.defaults.lifetime
  // The refresh reports a bad TTL.
  if (lifetime._tag === "MemcachedError") return true
  const newSeconds = millisLeft(lifetime, clockMillis(caller)) / 1000
  if (newSeconds > request.settings.refreshSeconds) return true
  // The refreshed item would be due again at once, so every read would start a load.
  warnOfMisuse(request, caller, SHORT_TTL)
  return hit.ttl < newSeconds / 2
}

/** The refresh of one key. */
interface Refresh {
  readonly id: string
  readonly key: string
  /** "failed" until it succeeds. "conflict": the item changed meanwhile. "elsewhere": another process refreshes it. */
  outcome: "done" | "conflict" | "elsewhere" | "failed"
}

type DueItem = readonly [refresh: Refresh, miss: KeyMiss]

/**
 * memcached's own right to recache an item (the W flag) is granted only once, and to any read. So processes instead
 * take a lease on a separate key, which names this version of the item and can be released.
 */
const leaseKeyOf = ([, { storedKey, token }]: DueItem): string =>
  `effect-memcached:refresh:${(Hash.string(storedKey!) >>> 0).toString(36)}:${token}`

/** True unless another process holds the lease. If leasing fails, a duplicate refresh is better than none. */
const isGranted = (read: ReadResult): boolean => read._tag !== "Miss" || read.leased || !Placeholders.isLease(read)

/** Reads the keys again, for their tokens and to skip those that have been refreshed meanwhile. */
const findDue = Effect.fnUntraced(function* ({ settings, view }: LoadRequest, batch: ReadonlyArray<Refresh>) {
  const prefix = yield* view.keyspace.prefix
  const reads = batch.map(({ key }): Command.Gets => ({ _tag: "Gets", key: prefix + key }))
  const due: Array<DueItem> = []
  for (const [index, read] of (yield* attemptInSlices(view.rootReads, reads)).entries()) {
    const refresh = batch[index]!
    // The next caller replaces an unusable item. Replicas have no tokens, and so no refreshes.
    if (read._tag === "MemcachedError" && !isAboutItem(read) && !isUnsupported(read)) return yield* read
    if (read._tag === "Hit" && read.token !== undefined && mayBeDue(settings, read))
      due.push([refresh, newMiss(view.keyspace, refresh.key, reads[index]!.key, "item to replace", read.token)])
    else refresh.outcome = "done"
  }
  return due
})

/** Effect's SQL client keeps the current transaction in the context, under a key that starts like this. */
const SQL_TRANSACTION = "effect/sql/SqlClient/TransactionConnection/"

/** A refresh outlives the request that started it, so it must use neither that request's scope nor its transaction. */
const inBackground = (request: LoadRequest): LoadRequest => ({
  ...request,
  load: (keys) =>
    Effect.updateContext(
      failAfter(Effect.scoped(request.load(keys)), request.settings.leaseMillis, () => new Cause.TimeoutError()),
      ({ mapUnsafe }: Context.Context<never>) =>
        Context.makeUnsafe(new Map([...mapUnsafe].filter(([key]) => !key.startsWith(SQL_TRANSACTION))))
    )
})

/** Runs a load as its waiter, so that a loader which needs one of the items can join it. */
const runLoad = (request: LoadRequest, misses: ReadonlyArray<KeyMiss>): Effect.Effect<void, unknown> =>
  Effect.callback((resume) => {
    const fiber = Fiber.getCurrent()!
    const load = new Load(inBackground(request), "refresh", misses, fiber.getRef(Clock.Clock), 0)
    const waiter: LoadWaiter = { parent: undefined, onLoadEnded: (_, exit) => resume(exit) }
    load.addWaiter(waiter)
    load.start(fiber, constVoid)
    return Effect.suspend(() => load.removeWaiter(waiter) ?? Effect.void)
  })

/** Sets the outcome of each refresh that does not fail. */
const refreshOnce = Effect.fnUntraced(function* (request: LoadRequest, leases: Leases, batch: ReadonlyArray<Refresh>) {
  const { client, keyspace } = request.view
  const due = yield* findDue(request, batch)
  if (due.length === 0) return
  const reads = yield* leases.ask(due.map(leaseKeyOf))
  const granted = due.filter((_, index) => isGranted(reads[index]!))
  for (const [index, [refresh]] of due.entries()) refresh.outcome = isGranted(reads[index]!) ? "failed" : "elsewhere"
  if (granted.length === 0) return
  yield* runLoad(
    request,
    granted.map(([, miss]) => miss)
  )

  let error: MemcachedError | undefined
  const unreplaceable: Array<KeyMiss> = []
  for (const [refresh, miss] of granted) {
    const { loaded } = miss
    error ??= loaded?.error
    if (loaded === undefined || (loaded.error !== undefined && isValueRejected(loaded.error))) unreplaceable.push(miss)
    if (loaded?.error === undefined) refresh.outcome = loaded?.fate === "overtaken" ? "conflict" : "done"
  }
  // The loader has left these out, or their new values cannot be stored. The old ones must not stay for good.
  yield* attemptEach(
    client.root,
    unreplaceable,
    ({ storedKey, token }) => deleteOf(storedKey!, token),
    ({ key }) => client.localCache.onKeyChange(keyspace.name, key)
  )
  if (error !== undefined) return yield* error
  // A process which read the old item and asks late must not refresh it again. But a withheld value was never sent,
  // so that item still has the token that its lease is named after, and the next read refreshes it.
  if (granted.every(([, { loaded }]) => loaded?.fate !== "withheld")) leases.keepUntilExpiry()
})

/** A client's refreshes, at most one for each key. Closing the scope stops those that are left. */
export class Refreshes {
  readonly #fibers: FiberSet.FiberSet
  readonly #runningIds = new Set<string>()
  readonly #backoffs = new BoundedMap<string, Readonly<{ notBefore: number; nextMillis: number }>>(MAX_REMEMBERED)
  readonly #log = new OutageLog("getOrLoad could not refresh an item. A later call will try again.")
  #running = 0

  static readonly make: Effect.Effect<Refreshes, never, Scope> = Effect.map(
    FiberSet.make(),
    (fibers) => new Refreshes(fibers)
  )

  private constructor(fibers: FiberSet.FiberSet) {
    this.#fibers = fibers
  }

  /** Refreshes the due keys that are neither being refreshed nor backing off, unless `MAX_RUNNING` is reached. */
  start(request: LoadRequest, caller: Fiber.Fiber<unknown, unknown>, due: ReadonlyArray<DueKey>): void {
    if (this.#running === MAX_RUNNING || this.#fibers.state._tag === "Closed") return
    const { client, keyspace } = request.view
    const clock = caller.getRef(Clock.Clock)
    const batch: Array<Refresh> = []
    for (const { key, token } of due) {
      // Behind a user's `Backend` one key may be many items.
      const id = idOf(keyspace, keyspace.path.isOpaque ? `${token} ${key}` : key)
      const backoff = this.#backoffs.get(id)
      if (this.#runningIds.has(id) || (backoff !== undefined && monotonicMillis(clock) < backoff.notBefore)) continue
      this.#runningIds.add(id)
      batch.push({ id, key, outcome: "failed" })
    }
    if (batch.length === 0) return

    this.#running++
    const leases = new Leases(request, caller, client.root)
    // After a conflict, as with another `markStale`, try once more. A second conflict is left to the next caller.
    const repeat = Effect.suspend(() => {
      const conflicts = batch.filter(({ outcome }) => outcome === "conflict")
      return conflicts.length === 0 ? Effect.void : refreshOnce(request, leases, conflicts)
    })
    const refresh = Effect.catchCause(Effect.andThen(refreshOnce(request, leases, batch), repeat), (cause) =>
      Cause.hasInterruptsOnly(cause)
        ? Effect.void
        : Effect.annotateLogs(this.#log.reportAs("refresh", cause), "cache", request.metrics.name)
    )
    const fiber = Effect.runForkWith(caller.context)(refresh)
    fiber.addObserver(() => {
      this.#running--
      const now = monotonicMillis(clock)
      for (const each of batch) this.#end(each, now)
      leases.close()
    })
    FiberSet.addUnsafe(this.#fibers, fiber)
  }

  #end({ id, outcome }: Refresh, now: number): void {
    this.#runningIds.delete(id)
    if (outcome === "done" || outcome === "conflict") return this.#backoffs.delete(id)
    const last = this.#backoffs.get(id)
    const millis = last && now < last.notBefore + BACKOFF_RESET_MILLIS ? last.nextMillis : FIRST_BACKOFF_MILLIS
    // Another process's refresh is no failure. The short pause only avoids a lease request on every hit.
    if (outcome === "elsewhere") this.#backoffs.set(id, { notBefore: now + FIRST_BACKOFF_MILLIS, nextMillis: millis })
    else this.#backoffs.set(id, { notBefore: now + millis, nextMillis: Math.min(millis * 2, MAX_BACKOFF_MILLIS) })
  }
}
