/** Loading an item again while callers are given the old value. Callers start each refresh, and each retry. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import { constVoid } from "effect/Function"
import * as Hash from "effect/Hash"
import type { Scope } from "effect/Scope"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { deleteOf, storeOver } from "../backend/commands.ts"
import { idOf } from "../backend/keyspace.ts"
import { attemptEach } from "../backend/slices.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { OutageLog } from "../support/outageLog.ts"
import { monotonicMillis } from "../support/time.ts"
import { Leases } from "./leases.ts"
import { isDue } from "./options.ts"
import { encode, LEFT_OUT, type LoadRequest, type ReadResult, valueIn } from "./request.ts"

/** Loaders that refresh at once. A batch has one for all of its keys. */
const MOST_RUNNING = 100

const FIRST_BACKOFF_MILLIS = 100
const LONGEST_BACKOFF_MILLIS = 30_000

/** Forgetting a key's backoff costs one early attempt. */
const MOST_REMEMBERED = 20_000

/** A key whose item a caller has found stale or near its end. */
export interface DueKey {
  readonly key: string
  readonly token: CasToken | undefined
}

/** The refresh of one key. */
interface Refresh {
  readonly id: string
  readonly key: string
  /** "overtaken": the item changed during the load. "taken": another process is refreshing it. */
  outcome: "done" | "overtaken" | "taken" | "failed"
}

interface DueItem {
  readonly refresh: Refresh
  readonly storedKey: string
  readonly token: CasToken
}

/**
 * The server gives its own right to refresh an item only once, and to any read. So processes agree by a lease on
 * another key, which names this very item and can be given back.
 */
const leaseKeyOf = ({ storedKey, token }: DueItem): string =>
  `effect-memcached:refresh:${(Hash.string(storedKey) >>> 0).toString(36)}:${token}`

/** If the lease's key is of no use here, a second load is better than none. */
const isGranted = (read: ReadResult): boolean => read._tag !== "Miss" || read.leased || read.placeholder === undefined

const findDue = Effect.fnUntraced(function* ({ client, settings, keyspace }: LoadRequest, all: ReadonlyArray<Refresh>) {
  const prefix = yield* keyspace.prefix
  const reads = all.map(({ key }): Command.Gets => ({ _tag: "Gets", key: prefix + key }))
  const due: Array<DueItem> = []
  for (const [index, read] of (yield* attemptEach(client.root, reads)).entries()) {
    if (read._tag === "MemcachedError" && read.isRetryable) return yield* read
    if (read._tag === "Hit" && read.token !== undefined && isDue(settings, read))
      due.push({ refresh: all[index]!, storedKey: reads[index]!.key, token: read.token })
    else all[index]!.outcome = "done"
  }
  return due
})

/** An old value that has no successor, or one that cannot be stored, is deleted. Fails after the others are stored. */
const replaceAll = Effect.fnUntraced(function* (request: LoadRequest, due: ReadonlyArray<DueItem>, result: unknown) {
  let fault: MemcachedError | undefined
  const writes = due.map(({ refresh: { key }, storedKey, token }) => {
    const value = valueIn(request, result, key)
    const encoded = value === LEFT_OUT ? undefined : encode(request, value)
    if (encoded !== undefined && !("_tag" in encoded)) return storeOver(storedKey, token, encoded)
    fault ??= encoded
    return deleteOf(storedKey, token)
  })
  const unstorable: Array<Command.Delete> = []
  for (const [index, outcome] of (yield* attemptEach(request.client.root, writes)).entries()) {
    const { refresh, storedKey, token } = due[index]!
    if (outcome._tag !== "MemcachedError") refresh.outcome = outcome._tag === "Exists" ? "overtaken" : "done"
    else {
      fault ??= outcome
      if (!outcome.isRetryable) unstorable.push(deleteOf(storedKey, token))
    }
  }
  yield* attemptEach(request.client.root, unstorable)
  if (fault !== undefined) return yield* fault
}, Effect.uninterruptible)

/** Sets the outcome of each refresh that does not fail. */
const attempt = Effect.fnUntraced(function* (request: LoadRequest, leases: Leases, all: ReadonlyArray<Refresh>) {
  const due = yield* findDue(request, all)
  if (due.length === 0) return
  const reads = yield* leases.ask(due.map(leaseKeyOf))
  const granted = due.filter((_, index) => isGranted(reads[index]!))
  for (const [index, { refresh }] of due.entries()) refresh.outcome = isGranted(reads[index]!) ? "failed" : "taken"
  if (granted.length === 0) return
  const loader = request.load(granted.map(({ refresh }) => refresh.key))
  yield* replaceAll(request, granted, yield* Effect.timeout(loader, request.settings.leaseMillis))
  // The leases stay until they expire, for those who have read the old item and ask late.
  leases.handOver()([], constVoid)
})

/** A client's refreshes, at most one for each key. Closing the scope stops those that are left. */
export class Refreshes {
  readonly #fibers: FiberSet.FiberSet
  readonly #runningIds = new Set<string>()
  readonly #backoffs = new BoundedMap<string, { readonly notBefore: number; readonly nextMillis: number }>(
    MOST_REMEMBERED
  )
  readonly #log = new OutageLog("getOrLoad could not refresh an item. A later call will try again.")
  #running = 0

  static readonly make: Effect.Effect<Refreshes, never, Scope> = Effect.map(
    FiberSet.make(),
    (fibers) => new Refreshes(fibers)
  )

  private constructor(fibers: FiberSet.FiberSet) {
    this.#fibers = fibers
  }

  /** Starts on those of the due keys that are neither being refreshed nor backing off, if there is room. */
  start(request: LoadRequest, caller: Fiber.Fiber<unknown, unknown>, due: ReadonlyArray<DueKey>): void {
    if (this.#running === MOST_RUNNING || this.#fibers.state._tag === "Closed") return
    const { keyspace } = request
    const clock = caller.getRef(Clock.Clock)
    const all: Array<Refresh> = []
    for (const { key, token } of due) {
      // Behind a user's `Backend` one key may be many items.
      const id = idOf(keyspace, keyspace.path.isOpaque ? `${token} ${key}` : key)
      const backoff = this.#backoffs.get(id)
      if (this.#runningIds.has(id) || (backoff !== undefined && monotonicMillis(clock) < backoff.notBefore)) continue
      this.#runningIds.add(id)
      all.push({ id, key, outcome: "failed" })
    }
    if (all.length === 0) return

    this.#running++
    const leases = new Leases(request, caller)
    // One that was overtaken, as by another `markStale`, is repeated once. After that it is left to the next caller.
    const repeat = Effect.suspend(() => {
      const overtaken = all.filter(({ outcome }) => outcome === "overtaken")
      return overtaken.length === 0 ? Effect.void : attempt(request, leases, overtaken)
    })
    const refresh = Effect.catchCause(Effect.andThen(attempt(request, leases, all), repeat), (cause) =>
      Cause.hasInterruptsOnly(cause) ? Effect.void : this.#log.reportAs("refresh", cause)
    )
    const fiber = Effect.runForkWith(caller.context)(refresh)
    fiber.addObserver(() => {
      this.#running--
      const now = monotonicMillis(clock)
      for (const each of all) this.#end(each, now)
      leases.close()
    })
    FiberSet.addUnsafe(this.#fibers, fiber)
  }

  #end({ id, outcome }: Refresh, now: number): void {
    this.#runningIds.delete(id)
    if (outcome === "done" || outcome === "overtaken") return this.#backoffs.delete(id)
    const last = this.#backoffs.get(id)
    // A failure long ago says nothing about this one.
    const millis = last && now < last.notBefore + 10 * LONGEST_BACKOFF_MILLIS ? last.nextMillis : FIRST_BACKOFF_MILLIS
    // Another process's refresh is no failure. The short pause only spares the server a question at every hit.
    if (outcome === "taken") this.#backoffs.set(id, { notBefore: now + FIRST_BACKOFF_MILLIS, nextMillis: millis })
    else this.#backoffs.set(id, { notBefore: now + millis, nextMillis: Math.min(millis * 2, LONGEST_BACKOFF_MILLIS) })
  }
}
