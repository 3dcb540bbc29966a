/** A selector picks elements of an array: by index, by range or by predicate. */
import { constTrue } from "effect/Function"
import * as Predicate from "effect/Predicate"
import type { IndexRange, Selector } from "../../Conditional.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { checkOptionNames, invalid } from "../support/arguments.ts"
import { checkFunction } from "../support/callArguments.ts"
import { toVerdict } from "./outcomes.ts"

const RANGE_OPTIONS = ["from", "to", "where"]

export const checkIndex = (name: string, index: unknown): MemcachedError | undefined =>
  Number.isSafeInteger(index) ? undefined : invalid(name, "a whole number", index)

export const checkSelector = (selector: unknown): MemcachedError | undefined => {
  if (typeof selector === "function" || Number.isSafeInteger(selector)) return undefined
  const refuse = () => invalid("selector", "an index, a predicate or a range such as { from: 0, to: -1 }", selector)
  if (!Predicate.isObject(selector)) return refuse()
  // A misspelt or empty range would otherwise select every element.
  const misnamed = checkOptionNames(selector, RANGE_OPTIONS)
  if (misnamed !== undefined) return misnamed
  if (RANGE_OPTIONS.every((name) => selector[name] === undefined)) return refuse()
  const { from = 0, to = -1, where = constTrue } = selector
  return checkIndex("from", from) ?? checkIndex("to", to) ?? checkFunction("where", where)
}

const toRange = <T>(selector: Selector<T>): IndexRange<T> => {
  if (typeof selector === "number") return { from: selector, to: selector }
  return typeof selector === "function" ? { where: selector } : selector
}

export const hasPredicate = <T>(selector: Selector<T>): boolean => toRange(selector).where !== undefined

/** The indices that a selector picks, in ascending order. */
export const selectIndices = <T>(array: ReadonlyArray<T>, selector: Selector<T>): Set<number> | MemcachedError => {
  const { from = 0, to = -1, where } = toRange(selector)
  const absolute = (index: number): number => (index < 0 ? array.length + index : index)
  const last = Math.min(absolute(to), array.length - 1)
  const selected = new Set<number>()
  for (let index = Math.max(absolute(from), 0); index <= last; index++) {
    // Null and undefined count as false, since untyped code may select by an optional field: `(task) => task.done`.
    const verdict = where === undefined || toVerdict("selector", where(array[index]!, index) ?? false)
    if (typeof verdict !== "boolean") return verdict
    if (verdict) selected.add(index)
  }
  return selected
}
