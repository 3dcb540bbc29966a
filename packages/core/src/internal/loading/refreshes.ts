/** Reloads items in the background while callers get the old value. Only a read starts a refresh, or retries one. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import * as Hash from "effect/Hash"
import type { Scope } from "effect/Scope"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { isValueRejected } from "../backend/answers.ts"
import { deleteOf, storeOver } from "../backend/commands.ts"
import { idOf } from "../backend/keyspace.ts"
import { attemptInSlices } from "../backend/slices.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { OutageLog } from "../support/outageLog.ts"
import { monotonicMillis } from "../support/time.ts"
import { Leases } from "./leases.ts"
import { encode, isDue, LEFT_OUT, type LoadRequest, type ReadResult, valueIn } from "./request.ts"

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

/** The refresh of one key. */
interface Refresh {
  readonly id: string
  readonly key: string
  /** "failed" until it succeeds. "conflict": the item changed meanwhile. "elsewhere": another process refreshes it. */
  outcome: "done" | "conflict" | "elsewhere" | "failed"
}

interface DueItem {
  readonly refresh: Refresh
  readonly storedKey: string
  readonly token: CasToken
}

/**
 * memcached's own right to recache an item (the W flag) is granted only once, and to any read. So processes instead
 * take a lease on a separate key, which names this version of the item and can be released.
 */
const leaseKeyOf = ({ storedKey, token }: DueItem): string =>
  `effect-memcached:refresh:${(Hash.string(storedKey) >>> 0).toString(36)}:${token}`

/** True unless another process holds the lease. If leasing fails, a duplicate refresh is better than none. */
const isGranted = (read: ReadResult): boolean => read._tag !== "Miss" || read.leased || read.placeholder === undefined

/** Reads the keys again, for their tokens and to skip those that have been refreshed meanwhile. */
const findDue = Effect.fnUntraced(function* (
  { client, settings, keyspace }: LoadRequest,
  batch: ReadonlyArray<Refresh>
) {
  const prefix = yield* keyspace.prefix
  const reads = batch.map(({ key }): Command.Gets => ({ _tag: "Gets", key: prefix + key }))
  const due: Array<DueItem> = []
  for (const [index, read] of (yield* attemptInSlices(client.root, reads)).entries()) {
    if (read._tag === "MemcachedError" && read.isRetryable) return yield* read
    if (read._tag === "Hit" && read.token !== undefined && isDue(settings, read))
      due.push({ refresh: batch[index]!, storedKey: reads[index]!.key, token: read.token })
    else batch[index]!.outcome = "done"
  }
  return due
})

/** Stores the new values. An item whose new value is missing or unstorable is deleted. Any error is raised last. */
const replaceAll = Effect.fnUntraced(function* (request: LoadRequest, due: ReadonlyArray<DueItem>, result: unknown) {
  let error: MemcachedError | undefined
  const writes = due.map(({ refresh: { key }, storedKey, token }) => {
    const value = valueIn(request, result, key)
    const encoded = value === LEFT_OUT ? undefined : encode(request, value)
    if (encoded !== undefined && !("_tag" in encoded)) return storeOver(storedKey, token, encoded)
    error ??= encoded
    return deleteOf(storedKey, token)
  })
  const unstorable: Array<Command.Delete> = []
  for (const [index, outcome] of (yield* attemptInSlices(request.client.root, writes)).entries()) {
    const { refresh, storedKey, token } = due[index]!
    if (outcome._tag !== "MemcachedError") refresh.outcome = outcome._tag === "Exists" ? "conflict" : "done"
    else {
      error ??= outcome
      if (isValueRejected(outcome)) unstorable.push(deleteOf(storedKey, token))
    }
  }
  yield* attemptInSlices(request.client.root, unstorable)
  if (error !== undefined) return yield* error
}, Effect.uninterruptible)

/** Sets the outcome of each refresh that does not fail. */
const refreshOnce = Effect.fnUntraced(function* (request: LoadRequest, leases: Leases, batch: ReadonlyArray<Refresh>) {
  const due = yield* findDue(request, batch)
  if (due.length === 0) return
  const reads = yield* leases.ask(due.map(leaseKeyOf))
  const granted = due.filter((_, index) => isGranted(reads[index]!))
  for (const [index, { refresh }] of due.entries()) refresh.outcome = isGranted(reads[index]!) ? "failed" : "elsewhere"
  if (granted.length === 0) return
  const loader = request.load(granted.map(({ refresh }) => refresh.key))
  yield* replaceAll(request, granted, yield* Effect.timeout(loader, request.settings.leaseMillis))
  // Release no lease, so that a process which read the old item and asks late does not refresh it again.
  const release = leases.handOver()
  release([])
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
    const { keyspace } = request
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
    const leases = new Leases(request, caller)
    // After a conflict, as with another `markStale`, try once more. A second conflict is left to the next caller.
    const repeat = Effect.suspend(() => {
      const conflicts = batch.filter(({ outcome }) => outcome === "conflict")
      return conflicts.length === 0 ? Effect.void : refreshOnce(request, leases, conflicts)
    })
    const refresh = Effect.catchCause(Effect.andThen(refreshOnce(request, leases, batch), repeat), (cause) =>
      Cause.hasInterruptsOnly(cause) ? Effect.void : this.#log.reportAs("refresh", cause)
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
