import type { LoadOptions } from "../../BaseClient.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Found } from "../backend/answers.ts"
import { checkFlags, invalid } from "../support/arguments.ts"
import { checkExpiry, checkFunction, toFiniteMillis } from "../support/callArguments.ts"

type Failure = MemcachedError.MemcachedError

/** The options of a load, checked and with their defaults. */
export interface Settings {
  readonly leaseMillis: number
  readonly maxWaitMillis: number
  readonly refreshSeconds: number
  readonly isStrict: boolean
}

const usual: Settings = { leaseMillis: 30_000, maxWaitMillis: 3000, refreshSeconds: 0, isStrict: false }

const millisOf = (name: string, input: unknown, least: number, otherwise: number): number | Failure =>
  input === undefined ? otherwise : toFiniteMillis(name, input, least)

const checkLoadExpiry = <A>(options: LoadOptions<A>): Failure | undefined => {
  if (typeof options !== "object" || options === null || !("ttlOf" in options)) return checkExpiry(options)
  const { ttlOf, ...others } = options
  if (ttlOf === undefined) return checkExpiry(others)
  if (others.ttl !== undefined || others.expiresAt !== undefined)
    return MemcachedError.make("InvalidArgument", "Give one of `ttl`, `expiresAt` and `ttlOf`.")
  return checkFunction("ttlOf", ttlOf) ?? checkExpiry(others)
}

/** Runs for every hit, and so builds nothing unless a setting is unusual. */
export const toSettings = <A>(options: LoadOptions<A> | undefined): Settings | Failure => {
  if (options === undefined) return usual
  const problem = checkLoadExpiry(options) ?? (options.flags === undefined ? undefined : checkFlags(options.flags))
  if (problem !== undefined) return problem
  const { leaseTtl, maxWait, onCacheError = "load", refreshWithin } = options
  if (leaseTtl === undefined && maxWait === undefined && refreshWithin === undefined && onCacheError === "load")
    return usual

  const leaseMillis = millisOf("leaseTtl", leaseTtl, 1, usual.leaseMillis)
  if (typeof leaseMillis !== "number") return leaseMillis
  const maxWaitMillis = millisOf("maxWait", maxWait, 0, usual.maxWaitMillis)
  if (typeof maxWaitMillis !== "number") return maxWaitMillis
  const refreshMillis = millisOf("refreshWithin", refreshWithin, 0, 0)
  if (typeof refreshMillis !== "number") return refreshMillis
  if (onCacheError !== "load" && onCacheError !== "fail")
    return invalid("onCacheError", '"load" or "fail"', onCacheError)
  return {
    leaseMillis,
    maxWaitMillis,
    refreshSeconds: Math.ceil(refreshMillis / 1000),
    isStrict: onCacheError === "fail"
  }
}

/** Whether an item should be loaded again in the background. */
export const isDue = ({ refreshSeconds }: Settings, { isStale, ttl }: Found): boolean =>
  isStale === true || (ttl !== undefined && ttl < refreshSeconds)
