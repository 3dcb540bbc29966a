/**
 * `support/` has the small helpers that any folder may use. None of them knows about paths or connections.
 *
 * - `arguments.ts`, `callArguments.ts`: checks of single values, and of a call's expiry, keys and functions.
 * - `time.ts`, `background.ts`, `pendingWork.ts`: timers, background fibers, and waiting for work on close.
 * - `shapes.ts`, `views.ts`: the types and the codec views that public modules share.
 * - The others hold byte helpers, limits, maps, and the counting and logging of errors.
 *
 * A failed check is an `InvalidArgument` that names the argument and never quotes a string, which may be a secret.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import { isCasToken } from "../../CasToken.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { DEFAULT_ITEM_SIZE, MAX_ITEM_SIZE, MAX_U64, MIN_ITEM_SIZE } from "./limits.ts"

/** Describes a bad value for a message. Strings and objects are shown only by type, as they may hold secrets. */
export const describe = (value: unknown): string => {
  if (value === null || ["undefined", "number", "bigint", "boolean"].includes(typeof value)) return String(value)
  if (Array.isArray(value)) return "an array"
  return typeof value === "object" ? "an object" : `a ${typeof value}`
}

export const invalid = (name: string, expected: string, actual: unknown): MemcachedError.MemcachedError => {
  const instead = typeof actual === "string" ? "which the text given is not" : `but is ${describe(actual)}`
  return MemcachedError.make("InvalidArgument", `\`${name}\` must be ${expected}, ${instead}.`)
}

export const noSuchOption = (name: string, known: ReadonlyArray<string>): MemcachedError.MemcachedError =>
  MemcachedError.make("InvalidArgument", `There is no option \`${name}\` here. The options are: ${known.join(", ")}.`)

/** Refuses the first field of `options` whose name is not among `known`. */
export const checkOptionNames = (
  options: object,
  known: ReadonlyArray<string>
): MemcachedError.MemcachedError | undefined => {
  const unknown = Object.keys(options).find((name) => !known.includes(name))
  return unknown === undefined ? undefined : noSuchOption(unknown, known)
}

const UNITS = new Set(["weeks", "days", "hours", "minutes", "seconds", "milliseconds", "microseconds", "nanoseconds"])

// Effect reads NaN, a Date or `{ second: 5 }` as zero, and a TTL of zero removes the item.
const isDurationObject = (input: object): boolean => {
  const parts = Object.entries(input).filter(([, amount]) => amount !== undefined)
  const isSecondsAndNanos = Array.isArray(input)
  return parts.length > 0 && parts.every(([unit, amount]) => (isSecondsAndNanos || UNITS.has(unit)) && isAmount(amount))
}

const isAmount = (u: unknown): boolean => Predicate.isNumber(u) && !Number.isNaN(u)

/** The milliseconds in a duration, or NaN if the input is not a valid duration. */
export const toMillis = (input: unknown): number => {
  if (Duration.isDuration(input)) return Duration.toMillis(input)
  if (Number.isNaN(input) || (Predicate.isObjectKeyword(input) && !isDurationObject(input))) return NaN
  return Option.match(Duration.fromInput(input as Duration.Input), { onNone: () => NaN, onSome: Duration.toMillis })
}

type Checked<A> = Effect.Effect<A, MemcachedError.MemcachedError>

export const positiveMillis = (name: string, input: unknown): Checked<number> => {
  const millis = toMillis(input)
  return millis > 0 && millis < Infinity
    ? Effect.succeed(millis)
    : Effect.fail(invalid(name, 'a positive, finite duration such as "2 seconds"', input))
}

export const integer = (name: string, input: number, min: number, max = Number.MAX_SAFE_INTEGER): Checked<number> => {
  if (Number.isInteger(input) && input >= min && input <= max) return Effect.succeed(input)
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`
  return Effect.fail(invalid(name, `a whole number ${range}`, input))
}

export const oneOf = <const A>(name: string, input: A, allowed: ReadonlyArray<A>): Checked<A> =>
  allowed.includes(input)
    ? Effect.succeed(input)
    : Effect.fail(invalid(name, `one of ${allowed.map((value) => JSON.stringify(value)).join(", ")}`, input))

export const flag = (name: string, input: boolean): Checked<boolean> => oneOf(name, input, [true, false])

export const itemSize = (input = DEFAULT_ITEM_SIZE): Checked<number> =>
  integer("maxItemSize", input, MIN_ITEM_SIZE, MAX_ITEM_SIZE)

type Problem = MemcachedError.MemcachedError | undefined

export const checkFlags = (flags: unknown): Problem =>
  typeof flags === "number" && flags >>> 0 === flags
    ? undefined
    : invalid("flags", "a whole number from 0 to 2^32 - 1", flags)

export const checkToken = (token: unknown): Problem =>
  isCasToken(token) ? undefined : invalid("token", "a CasToken: the decimal text of a number from 1 to 2^64 - 1", token)

export const checkUnsigned64 = (name: string, value: unknown): Problem =>
  typeof value === "bigint" && value >= 0n && value <= MAX_U64
    ? undefined
    : invalid(name, "a whole number from 0 to 2^64 - 1 (a bigint from 2^53 on)", value)
