import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as FiberMap from "effect/FiberMap"
import * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import type { Client, LoadOptions } from "../../BaseClient.ts"
import type { CasToken } from "../../CasToken.ts"
import type { Codec } from "../../Codec.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type * as Reply from "../../Reply.ts"
import { storeOver } from "../backend/commands.ts"
import { attempt, send, type Path } from "../backend/path.ts"
import { toOutcome } from "../backend/replies.ts"
import { toDraft, toItem } from "../formats/values.ts"
import * as Arguments from "../support/arguments.ts"
import { toLifetime } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import { monotonicMillis } from "../support/time.ts"
import type { Flight, Flights } from "./flights.ts"

const FIRST_POLL_MILLIS = 5
const LONGEST_POLL_MILLIS = 100

export interface Loads {
  /** Not the one that `flights` watches: a load's own write must not outdate it. */
  readonly path: Path
  readonly flights: Flights
  readonly refreshes: FiberMap.FiberMap<string>
}

interface Settings {
  readonly leaseMillis: number
  readonly maxWaitMillis: number
  readonly refreshSeconds: number
  readonly isStrict: boolean
}

interface Job<A, E, R> extends Settings {
  readonly path: Path
  readonly codec: Codec<A>
  readonly key: string
  readonly load: Effect.Effect<A, E, R>
  readonly options: LoadOptions | undefined
}

const toSettings = (options: LoadOptions | undefined): Settings | MemcachedError => {
  const lifetime = toLifetime(options)
  if (lifetime?._tag === "MemcachedError") return lifetime
  const { flags = 0, onCacheError = "load" } = options ?? {}
  const millis = { leaseTtl: 30_000, maxWait: 3000, refreshWithin: 0 }
  for (const name of ["leaseTtl", "maxWait", "refreshWithin"] as const) {
    const input = options?.[name]
    if (input === undefined) continue
    const given = toLifetime({ ttl: input })
    if (given?._tag !== "For" || given.millis < (name === "leaseTtl" ? 1 : 0))
      return Arguments.invalid(name, 'a finite duration with a unit, such as "5 seconds"', input)
    millis[name] = given.millis
  }
  if (onCacheError !== "load" && onCacheError !== "fail")
    return Arguments.invalid("onCacheError", '"load" or "fail"', onCacheError)
  return (
    Arguments.checkFlags(flags) ?? {
      leaseMillis: millis.leaseTtl,
      maxWaitMillis: millis.maxWait,
      // memcached reads more than 30 days as a date.
      refreshSeconds: Math.min(Math.ceil(millis.refreshWithin / 1000), 30 * 24 * 60 * 60),
      isStrict: onCacheError === "fail"
    }
  )
}

/** Logs and counts a fault of the cache. A mistake of the caller's is never hidden. */
const tolerate = ({ isStrict }: Settings, error: MemcachedError): Effect.Effect<void, MemcachedError> => {
  const reason = error.reason._tag
  if (isStrict || reason === "InvalidKey" || reason === "InvalidArgument" || reason === "Unsupported")
    return Effect.fail(error)
  return Effect.andThen(
    Metric.update(Metric.withAttributes(MemcachedMetrics.loadFaults, { reason }), 1),
    Effect.logWarning(`getOrLoad goes on without the cache. ${error.message}`)
  )
}

const lease = <A, E, R>(
  { path, key, leaseMillis }: Job<A, E, R>,
  refreshSeconds: number
): Effect.Effect<Reply.Hit | Reply.Miss, MemcachedError> =>
  send(path, { _tag: "Lease", key, lifetime: { _tag: "For", millis: leaseMillis }, refreshSeconds })

/** Loads, and stores the value unless the key has changed since `token` was read. Must run uninterruptibly. */
const loadAndStore = <A, E, R>(
  job: Job<A, E, R>,
  load: Effect.Effect<A, E, R>,
  claim: Reply.Hit | Reply.Miss,
  flight?: Flight
): Effect.Effect<A, E | MemcachedError, R> => {
  const { path, codec, key } = job
  const token: CasToken | undefined = claim._tag === "Hit" ? claim.token : claim.placeholder
  const release =
    claim._tag === "Miss" && claim.leased ? Effect.ignore(send(path, { _tag: "Delete", key, token })) : Effect.void
  const store = (value: A): Effect.Effect<unknown, MemcachedError> => {
    if (token === undefined && flight?.isOutdated === true) return Effect.void
    const draft = toDraft(codec, value, job.options)
    const call = "_tag" in draft ? Effect.fail(draft) : send(path, storeOver(key, token, draft))
    return Effect.catch(call, (error) => Effect.andThen(release, tolerate(job, error)))
  }
  return Effect.tap(
    Effect.onError(load, () => release),
    store
  )
}

/** None means that another process holds the lease. Uninterruptible but for the load, so that a lease is never orphaned. */
const tryFill = <A, E, R>(
  job: Job<A, E, R>,
  flight: Flight,
  mayWait: boolean
): Effect.Effect<Option.Option<A>, E | MemcachedError, R> =>
  Effect.uninterruptibleMask(
    Effect.fnUntraced(function* (restore) {
      const claim = yield* toOutcome(lease(job, 0))
      if (claim._tag === "MemcachedError")
        return Option.some(yield* Effect.andThen(tolerate(job, claim), restore(job.load)))
      if (claim._tag === "Hit") {
        const item = toItem(job.codec, claim)
        if (!("_tag" in item)) return Option.some(item.value)
        yield* tolerate(job, item)
      } else if (claim.placeholder !== undefined && !claim.leased && mayWait) return Option.none()
      flight.placeholder = claim._tag === "Miss" ? claim.placeholder : undefined
      return Option.some(yield* loadAndStore(job, restore(job.load), claim, flight))
    })
  )

const fill = Effect.fnUntraced(function* <A, E, R>(job: Job<A, E, R>, flight: Flight) {
  const clock = yield* Clock.Clock
  const waitUntil = monotonicMillis(clock) + job.maxWaitMillis
  for (let pause = FIRST_POLL_MILLIS; ; pause = Math.min(pause * 2, LONGEST_POLL_MILLIS)) {
    const left = waitUntil - monotonicMillis(clock)
    const value = yield* tryFill(job, flight, left > 0)
    if (Option.isSome(value)) return value.value
    yield* Effect.sleep(Math.min(pause, left))
  }
})

const refresh = <A, E, R>(job: Job<A, E, R>): Effect.Effect<void, never, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(lease(job, job.refreshSeconds), (claim) =>
      claim.leased ? Effect.asVoid(loadAndStore(job, restore(job.load), claim)) : Effect.void
    )
  ).pipe(Effect.ignoreCause({ log: "Warn", message: "getOrLoad could not refresh an item, which will now expire." }))

export const getOrLoad =
  <A>({ path, flights, refreshes }: Loads, codec: Codec<A>): Client<A>["getOrLoad"] =>
  <E, R>(key: string, load: Effect.Effect<A, E, R>, options?: LoadOptions) => {
    const settings = Effect.isEffect(load) ? toSettings(options) : Arguments.invalid("load", "an Effect", load)
    if ("_tag" in settings) return failCounted(settings)
    const job: Job<A, E, R> = { ...settings, path, codec, key, load, options }
    const share = (lead: (flight: Flight) => Effect.Effect<A, E | MemcachedError, R>) => flights.share(key, job, lead)
    const fillOnce = Effect.suspend(() => share((flight) => fill(job, flight)))

    const onRead = (read: Reply.Hit | Reply.Miss | MemcachedError): Effect.Effect<A, E | MemcachedError, R> => {
      if (read._tag === "MemcachedError") return share(() => Effect.andThen(tolerate(job, read), load))
      if (read._tag === "Miss") {
        flights.notice(key, read.placeholder)
        return fillOnce
      }
      const item = toItem(codec, read)
      if ("_tag" in item) return fillOnce
      // An empty item whose refresh is claimed would look like a placeholder to every reader.
      const isDue = read.ttl !== undefined && read.ttl < job.refreshSeconds && read.value.length > 0
      return isDue
        ? Effect.as(FiberMap.run(refreshes, key, refresh(job), { onlyIfMissing: true }), item.value)
        : Effect.succeed(item.value)
    }

    // A plain read comes first, so that a hit takes no lease and can be interrupted.
    return Effect.flatMap(attempt(path, { _tag: "Gets", key }), onRead)
  }
