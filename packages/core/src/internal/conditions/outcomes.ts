/** The results of conditional methods (`Matched`, `NotMatched`, `NotFound`), and helpers to produce them. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Predicate } from "effect/Predicate"
import type { Outcome } from "../../Conditional.ts"
import { isMemcachedError, type MemcachedError } from "../../MemcachedError.ts"
import { invalid } from "../support/arguments.ts"

export type Op<A> = Effect.Effect<A, MemcachedError>

export const notFound = { _tag: "NotFound" } as const
export const notMatched = { _tag: "NotMatched" } as const
export const matched = <A>(value: A): Outcome<A> => ({ _tag: "Matched", value })

/** Accepts only a boolean from a predicate, since a Promise or an Effect would always count as true. */
export const toVerdict = (name: string, result: unknown): boolean | MemcachedError =>
  typeof result === "boolean" ? result : invalid(name, "a predicate whose result is true or false", result)

export const matchRecord = <A>(current: Option.Option<A>, when: Predicate<A>): Outcome<A> | MemcachedError => {
  if (Option.isNone(current)) return notFound
  const verdict = toVerdict("when", when(current.value))
  if (typeof verdict !== "boolean") return verdict
  return verdict ? matched(current.value) : notMatched
}

export const toEffect = <A>(result: A | MemcachedError): Op<A> =>
  isMemcachedError(result) ? Effect.fail(result) : Effect.succeed(result)

/** Runs the call only if the checks of its arguments found nothing. */
export const ifValid = <A>(problem: MemcachedError | undefined, call: () => Op<A>): Op<A> =>
  problem === undefined ? call() : Effect.fail(problem)
