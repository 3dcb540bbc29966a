/**
 * Conditions on a stored value: the 18 check types of Apache Pegasus. A missing value fails every match and comparison.
 */
import * as Bytes from "effect/Bytes"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import { combine, toTest, TypeId } from "./internal/conditions/checks.ts"
import { invalid } from "./internal/support/arguments.ts"
import { isBytes } from "./internal/support/bytes.ts"
import * as Utf8 from "./internal/support/utf8.ts"
import * as MemcachedError from "./MemcachedError.ts"

type Verdict = Result.Result<boolean, MemcachedError.MemcachedError>

/** A condition on a value or on its absence. Build one with the functions of this module. */
export interface Check {
  readonly [TypeId]: Result.Result<(value: Uint8Array | undefined) => Verdict, MemcachedError.MemcachedError>
}

/** Read as "the stored value is ... the operand". */
export type Comparison = "<" | "<=" | "=" | ">=" | ">"

const ORDERINGS = new Map<Comparison, ReadonlyArray<number>>([
  ["<", [-1]],
  ["<=", [-1, 0]],
  ["=", [0]],
  [">=", [0, 1]],
  [">", [1]]
])

type Parsed<A> = Result.Result<A, MemcachedError.MemcachedError>

// The operand is checked separately, so that a bad one is an error even if `and` or `or` stops before its test.
const make = <A>(operand: Parsed<A>, test: (value: Uint8Array | undefined, operand: A) => Verdict): Check => ({
  [TypeId]: Result.map(operand, (parsed) => (value) => test(value, parsed))
})

const onPresence = (test: (value: Uint8Array | undefined) => boolean): Check =>
  make(Result.void, (value) => Result.succeed(test(value)))

const onBytes = <A>(operand: Parsed<A>, test: (value: Uint8Array, operand: A) => boolean): Check =>
  make(operand, (value, parsed) => Result.succeed(value !== undefined && test(value, parsed)))

const toBytes = (operand: Uint8Array | string): Parsed<Uint8Array> =>
  isBytes(operand) || (typeof operand === "string" && operand.isWellFormed())
    ? Result.succeed(new Uint8Array(Utf8.toBytes(operand)))
    : Result.fail(invalid("operand", "bytes or well-formed text", operand))

const toOrderings = (comparison: Comparison): Parsed<ReadonlyArray<number>> =>
  Result.fromNullishOr(ORDERINGS.get(comparison), () => invalid("comparison", "one of <, <=, =, >= and >", comparison))

const parseInt64 = (text: string): bigint | undefined => {
  // memcached pads a counter that has shrunk with spaces.
  const number = /^[+-]?\d{1,40} *$/.test(text) ? BigInt(text) : undefined
  return number !== undefined && BigInt.asIntN(64, number) === number ? number : undefined
}

const isAt = (value: Uint8Array, part: Uint8Array, offset: number): boolean =>
  part.every((byte, index) => value[offset + index] === byte)

/** Always holds. */
export const noCheck: Check = onPresence(() => true)

/** There is no value. */
export const notExist: Check = onPresence((value) => value === undefined)

/** There is no value, or it has no bytes. */
export const notExistOrEmpty: Check = onPresence((value) => value === undefined || value.length === 0)

/** There is a value, even an empty one. */
export const exist: Check = onPresence((value) => value !== undefined)

/** There is a value of at least one byte. */
export const notEmpty: Check = onPresence((value) => value !== undefined && value.length > 0)

/** The value contains these bytes. In every check, a string operand means its UTF-8 bytes. */
export const contains = (operand: Uint8Array | string): Check =>
  onBytes(
    toBytes(operand),
    (value, part) => part.length === 0 || value.some((byte, offset) => byte === part[0] && isAt(value, part, offset))
  )

/** The value begins with these bytes. */
export const startsWith = (operand: Uint8Array | string): Check =>
  onBytes(toBytes(operand), (value, part) => isAt(value, part, 0))

/** The value ends with these bytes. */
export const endsWith = (operand: Uint8Array | string): Check =>
  onBytes(toBytes(operand), (value, part) => isAt(value, part, value.length - part.length))

/** Compares byte by byte, so `"10"` is less than `"9"`. */
export const bytes = (comparison: Comparison, operand: Uint8Array | string): Check =>
  onBytes(Result.all([toOrderings(comparison), toBytes(operand)]), (value, [orderings, other]) =>
    orderings.includes(Bytes.Order(value, other))
  )

/**
 * Compares signed 64-bit decimal numbers. Fails with `NotNumeric` if the stored value is not such a number, and with
 * `InvalidArgument` if the operand is not.
 */
export const int64 = (comparison: Comparison, operand: bigint | number | string): Check => {
  const isExact = typeof operand === "bigint" || typeof operand === "string" || Number.isSafeInteger(operand)
  const number = Result.fromNullishOr(isExact ? parseInt64(String(operand)) : undefined, () =>
    invalid("operand", "a signed 64-bit whole number", operand)
  )
  return make(Result.all([toOrderings(comparison), number]), (value, [orderings, other]) => {
    if (value === undefined) return Result.succeed(false)
    const stored = value.length <= 64 ? parseInt64(String.fromCharCode(...value)) : undefined
    if (stored === undefined)
      return Result.fail(MemcachedError.make("NotNumeric", "The checked value is not a signed 64-bit decimal number."))
    return Result.succeed(orderings.includes(Math.sign(Number(stored - other))))
  })
}

/** All of them hold. Stops at the first that does not. */
export const and = (...checks: ReadonlyArray<Check>): Check => combine("and", checks)

/** At least one of them holds. Stops at the first that does. */
export const or = (...checks: ReadonlyArray<Check>): Check => combine("or", checks)

/** Negates a check, so a negated comparison holds for a missing value. An error stays an error. */
export const not = (check: Check): Check => combine("not", [check])

/** Tests a value, for instance inside `modify` on a view of bytes or strings. */
export const test = (
  check: Check,
  value: Option.Option<Uint8Array | string>
): Effect.Effect<boolean, MemcachedError.MemcachedError> =>
  Effect.fromResult(Result.flatMap(toTest(check), (run) => run(Option.getOrUndefined(Option.map(value, Utf8.toBytes)))))
