/** The arguments of one `getOrLoad` or `getOrLoadMany` call, and how its options apply to values and cache errors. */
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { LoadOptions } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type * as Reply from "../../Reply.ts"
import type { Found } from "../backend/answers.ts"
import type { Caller } from "../backend/call.ts"
import type { Start } from "../backend/changes.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import type { Path } from "../backend/path.ts"
import * as Tagged from "../formats/tags.ts"
import { type Decoder, type EncodedValue, encodeValue } from "../formats/values.ts"
import type { PendingInvalidations } from "../invalidation/pending.ts"
import type { Copies } from "../localCache/copies.ts"
import type { LocalCache } from "../localCache/localCache.ts"
import { checkFlags, invalid } from "../support/arguments.ts"
import { checkExpiry, checkFunction, toFiniteMillis } from "../support/callArguments.ts"
import type { OutageLog } from "../support/outageLog.ts"
import type { Expiry } from "../support/shapes.ts"
import type { LeaseWaits } from "./leaseWaits.ts"
import type { Loads } from "./load.ts"
import type { CacheMetrics, LoadMetrics } from "./metrics.ts"
import type { Refreshes } from "./refreshes.ts"

export type ReadResult = Found | Reply.Miss | MemcachedError

/** What all views and namespaces of one client share. */
export interface LoadingState {
  /** Takes keys that already have their namespace's prefix. Writes on this path are not announced as changes. */
  readonly root: Path
  readonly pending: PendingInvalidations
  readonly localCache: LocalCache
  readonly loads: Loads
  readonly leaseWaits: LeaseWaits
  readonly refreshes: Refreshes
  readonly metrics: LoadMetrics
  readonly outageLog: OutageLog
  readonly unreadableLog: OutageLog
  /** For an option or a loader that cannot do what its author meant. */
  readonly misuseLog: OutageLog
}

/** What a tagged view adds to a load. */
export interface Tagging {
  /** The keys of a value's tags. */
  readonly tagKeysOf: (value: unknown, key: string) => ReadonlyArray<string> | MemcachedError
  /**
   * For each value's tag keys, the generations to store it under. Undefined if a tag may have been invalidated since the
   * load began.
   */
  readonly generationsFor: (
    tagKeys: ReadonlyArray<ReadonlyArray<string>>,
    loadStart: Start
  ) => Effect.Effect<ReadonlyArray<Tagged.TagGenerations | MemcachedError | undefined>>
}

/** What the loads of one view share. Values are `unknown` here, and `methods.ts` restores their types. */
export interface LoadingView {
  readonly client: LoadingState
  readonly keyspace: Keyspace
  /** `root` for reads. On a tagged view it checks each item's tags, as the keyspace's path then does. */
  readonly rootReads: Path
  readonly codec: Codec<unknown>
  readonly decoder: Decoder<unknown>
  /** Undefined without a local cache. */
  readonly copies: Copies<unknown> | undefined
  readonly tagging: Tagging | undefined
}

/** One call's arguments. */
export interface LoadRequest {
  readonly view: LoadingView
  readonly options: LoadOptions | undefined
  readonly settings: LoadSettings
  readonly metrics: CacheMetrics
  readonly isBatch: boolean
  /** Returns a batch's map, or the single value. No user code runs until the effect does. */
  readonly load: (keys: ReadonlyArray<string>) => Effect.Effect<unknown, unknown>
}

/** The options of a load, checked and with their defaults. */
export interface LoadSettings {
  readonly leaseMillis: number
  readonly maxWaitMillis: number
  readonly refreshSeconds: number
  readonly failsOnError: boolean
}

const defaultSettings: LoadSettings = {
  leaseMillis: 30_000,
  maxWaitMillis: 3000,
  refreshSeconds: 0,
  failsOnError: false
}

const millisOf = (name: string, input: unknown, min: number, fallback: number): number | MemcachedError =>
  input === undefined ? fallback : toFiniteMillis(name, input, min)

const checkLoadExpiry = <A>(options: LoadOptions<A>): MemcachedError | undefined => {
  if (typeof options !== "object" || options === null || !("ttlOf" in options)) return checkExpiry(options)
  const { ttlOf, ...others } = options
  if (ttlOf === undefined) return checkExpiry(others)
  if (others.ttl !== undefined || others.expiresAt !== undefined)
    return makeError("InvalidArgument", "Give one of `ttl`, `expiresAt` and `ttlOf`.")
  return checkFunction("ttlOf", ttlOf) ?? checkExpiry(others)
}

/** Runs for every hit, so it allocates nothing when all settings have their defaults. */
export const toSettings = <A>(options: LoadOptions<A> | undefined): LoadSettings | MemcachedError => {
  if (options === undefined) return defaultSettings
  const problem = checkLoadExpiry(options) ?? (options.flags === undefined ? undefined : checkFlags(options.flags))
  if (problem !== undefined) return problem
  const { leaseTtl, maxWait, onCacheError = "load", refreshWithin } = options
  if (leaseTtl === undefined && maxWait === undefined && refreshWithin === undefined && onCacheError === "load")
    return defaultSettings

  const leaseMillis = millisOf("leaseTtl", leaseTtl, 1, defaultSettings.leaseMillis)
  if (typeof leaseMillis !== "number") return leaseMillis
  const maxWaitMillis = millisOf("maxWait", maxWait, 0, defaultSettings.maxWaitMillis)
  if (typeof maxWaitMillis !== "number") return maxWaitMillis
  const refreshMillis = millisOf("refreshWithin", refreshWithin, 0, 0)
  if (typeof refreshMillis !== "number") return refreshMillis
  if (onCacheError !== "load" && onCacheError !== "fail")
    return invalid("onCacheError", '"load" or "fail"', onCacheError)
  const refreshSeconds = Math.ceil(refreshMillis / 1000)
  return { leaseMillis, maxWaitMillis, refreshSeconds, failsOnError: onCacheError === "fail" }
}

export const LEFT_OUT = Symbol("left out")

/** A key's value in the loader's result, or `LEFT_OUT` if a batch's map lacks the key. */
export const valueIn = ({ isBatch }: LoadRequest, result: unknown, key: string): unknown => {
  if (!isBatch) return result
  const values = result as ReadonlyMap<string, unknown>
  return values.has(key) ? values.get(key) : LEFT_OUT
}

/** The TTL or expiry to store a value with. */
export const expiryOf = ({ options }: LoadRequest, value: unknown): Expiry => ({
  ttl: options?.ttlOf === undefined ? options?.ttl : options.ttlOf(value),
  expiresAt: options?.expiresAt
})

export const encode = (request: LoadRequest, value: unknown): EncodedValue | MemcachedError => {
  const { options, view } = request
  const { expiresAt, ttl } = expiryOf(request, value)
  if (options?.ttlOf !== undefined && checkExpiry({ ttl }) !== undefined)
    return invalid("ttlOf", 'a function that gives a duration with its unit, such as "60 seconds"', ttl)
  return encodeValue(view.codec, value, { ttl, expiresAt, flags: options?.flags }, view.keyspace.defaults)
}

/** Logs a bounded warning that names the cause. The log line is written in the caller's context. */
export const warnOfMisuse = ({ view }: LoadRequest, caller: Caller, warning: string): void =>
  void Effect.runForkWith(caller.context)(view.client.misuseLog.reportAs(warning, warning))

export const isCallersMistake = ({ reason }: MemcachedError): boolean =>
  reason._tag === "InvalidKey" || reason._tag === "InvalidArgument" || reason._tag === "Unsupported"

/** Counts and logs a cache error so that the call can continue. Fails on a caller's mistake, or if `failsOnError`. */
export const logOrFail = (
  { metrics, settings, view: { client } }: LoadRequest,
  error: MemcachedError,
  isUnreadable = false
): Effect.Effect<void, MemcachedError> =>
  settings.failsOnError || (!isUnreadable && isCallersMistake(error))
    ? Effect.fail(error)
    : Effect.andThen(
        Metric.update(Metric.withAttributes(MemcachedMetrics.loadFaults, { reason: error.reason._tag }), 1),
        isUnreadable
          ? Effect.annotateLogs(client.unreadableLog.report(error), "cache", metrics.name)
          : client.outageLog.report(error)
      )
