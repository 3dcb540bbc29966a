/** Checks and converts the arguments of a call: expiries, keys and functions. Errors are returned, not thrown. */
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Predicate from "effect/Predicate"
import type { Lifetime } from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { describe, invalid, toMillis } from "./arguments.ts"
import type { AnyKeys, Expiry } from "./shapes.ts"

type OrError<A> = A | MemcachedError.MemcachedError

export const forever: Lifetime = { _tag: "Forever" }

// A cache. Parsing "5 minutes" costs more than the rest of a write, and a program uses few distinct TTL strings.
const parsedTtls = new Map<unknown, Lifetime>()
const MAX_PARSED_TTLS = 256

const fromTtl = (ttl: unknown): OrError<Lifetime> => {
  const known = typeof ttl === "string" ? parsedTtls.get(ttl) : undefined
  if (known !== undefined) return known
  const millis = typeof ttl === "number" || typeof ttl === "bigint" ? NaN : toMillis(ttl)
  if (Number.isNaN(millis)) return invalid("ttl", 'a duration with its unit spelt out, such as "60 seconds"', ttl)
  const lifetime: Lifetime = millis === Infinity ? forever : { _tag: "For", millis }
  if (typeof ttl === "string" && parsedTtls.size < MAX_PARSED_TTLS) parsedTtls.set(ttl, lifetime)
  return lifetime
}

const fromInstant = (instant: unknown): OrError<Lifetime> => {
  const epochMillis = DateTime.isDateTime(instant)
    ? instant.epochMilliseconds
    : Predicate.isDate(instant)
      ? instant.getTime()
      : NaN
  return Number.isNaN(epochMillis)
    ? invalid("expiresAt", "a valid Date or DateTime", instant)
    : { _tag: "Until", epochMillis }
}

const TTL_ADVICE = 'Write { ttl: "60 seconds" }.'
const CONDITION_ADVICE = "A condition is called `when`. See `store`, `checkAndSet` and `Conditional`."

const advising = (advice: string, names: string) => names.split(" ").map((name) => [name, advice] as const)

/** Other clients' option names for a TTL or a condition. Matched exactly, so that an application's own fields pass. */
const FOREIGN_NAMES = new Map([
  ...advising(TTL_ADVICE, "time exp expire expires expiry expiration exptime expireAt expireIn expiresIn lifetime"),
  ...advising(TTL_ADVICE, "maxAge timeToLive TTL ttlSeconds ttl_seconds ttlMs ttlMillis ex px EX PX EXAT PXAT"),
  ...advising(CONDITION_ADVICE, "cas casToken cas_token casUnique cas_unique casId casid condition"),
  ...advising(CONDITION_ADVICE, "nx xx NX XX onlyIf ifAbsent ifPresent ifExists ifNotExists ifMatch")
])

const wrongOption = (name: string, advice: string): MemcachedError.MemcachedError =>
  MemcachedError.make("InvalidArgument", `There is no option \`${name}\`. ${advice}`)

/** Refuses the `FOREIGN_NAMES`. If they were ignored, the write would never expire or would be unconditional. */
export const checkForeignNames = (options: Record<string, unknown>): MemcachedError.MemcachedError | undefined => {
  // Every write with options comes through here: `for in` allocates nothing, and the usual `ttl` skips the lookup.
  for (const name in options) {
    const advice = name === "ttl" ? undefined : FOREIGN_NAMES.get(name)
    if (advice !== undefined && options[name] !== undefined) return wrongOption(name, advice)
  }
  return undefined
}

const MISTAKEN_FOR_TTL = /^(exp|lifetime|ttl.|TTL|(milli)?seconds|minutes|hours|days|weeks)/

/** When neither `ttl` nor `expiresAt` is given, refuses any name that looks like an attempt to give an expiry. */
const checkSpelling = (options: object): MemcachedError.MemcachedError | undefined => {
  const name = Object.keys(options).find((each) => each !== "expiresAt" && MISTAKEN_FOR_TTL.test(each))
  return name === undefined ? undefined : wrongOption(name, TTL_ADVICE)
}

/** Detects a duration or date passed instead of the options, which would otherwise mean "never expires". */
const isTime = (u: object): boolean => Duration.isDuration(u) || Predicate.isDate(u) || DateTime.isDateTime(u)

/** Undefined if the options have no expiry. */
export const toLifetime = (options: Expiry | undefined): OrError<Lifetime> | undefined => {
  if (options === undefined) return undefined
  if (!Predicate.isObject(options) || (options.ttl === undefined && isTime(options)))
    return invalid("options", 'an object such as { ttl: "60 seconds" }', options)
  const foreign = checkForeignNames(options)
  if (foreign !== undefined) return foreign
  const { expiresAt, ttl } = options
  if (ttl === undefined) return expiresAt === undefined ? checkSpelling(options) : fromInstant(expiresAt)
  return expiresAt === undefined
    ? fromTtl(ttl)
    : MemcachedError.make("InvalidArgument", "Give `ttl` or `expiresAt`, not both.")
}

export const checkExpiry = (options: Expiry | undefined): MemcachedError.MemcachedError | undefined => {
  const lifetime = toLifetime(options)
  return lifetime?._tag === "MemcachedError" ? lifetime : undefined
}

/** For a touch. The argument is required, so that removing an item's expiry takes an explicit `{}`. */
export const toNewLifetime = (expiry: Expiry): OrError<Lifetime> =>
  expiry === undefined
    ? invalid("expiry", 'an object such as { ttl: "60 seconds" }', expiry)
    : (toLifetime(expiry) ?? forever)

/** For a duration such as `maxWait` or `leaseTtl`. As with a TTL, a bare number is refused. */
export const toFiniteMillis = (name: string, input: unknown, min: number): OrError<number> => {
  const given = fromTtl(input)
  return given._tag === "For" && given.millis >= min
    ? given.millis
    : invalid(name, `a ${min > 0 ? "positive, " : ""}finite duration with a unit, such as "5 seconds"`, input)
}

/** Converts a safe integer. Anything else is returned unchanged, and refused later by the argument checks. */
export const toBigInt = (value: bigint | number): bigint =>
  Number.isSafeInteger(value) ? BigInt(value) : (value as bigint)

/** Copies the keys, so that the caller may change the collection. A string or a Map is iterable, but is refused. */
export const toKeyList = (keys: AnyKeys): OrError<ReadonlyArray<string>> => {
  if (!Predicate.isObjectKeyword(keys) || !Predicate.isIterable(keys) || keys instanceof Map || keys instanceof String)
    return invalid("keys", "an array, a Set or another iterable of keys", keys)
  try {
    return Array.from(keys)
  } catch (cause) {
    return MemcachedError.make("InvalidArgument", "Reading `keys` threw, and nothing was sent.", { cause })
  }
}

export const notAKey = (key: unknown): MemcachedError.MemcachedError =>
  MemcachedError.make("InvalidKey", `A key must be a string, but is ${describe(key)}.`)

export const checkKeyType = (key: unknown): MemcachedError.MemcachedError | undefined =>
  typeof key === "string" ? undefined : notAKey(key)

/** Once it has the namespace's prefix, an empty or non-string key would pass the usual key checks. */
export const checkKeyInNamespace = (key: unknown): MemcachedError.MemcachedError | undefined =>
  key === "" ? MemcachedError.make("InvalidKey", "The key is empty.") : checkKeyType(key)

export const checkFunction = (name: string, f: unknown): MemcachedError.MemcachedError | undefined =>
  Predicate.isFunction(f) ? undefined : invalid(name, "a function", f)
