/** The test function inside a `Check`: access to it, so that `Row` can run it synchronously, and how tests combine. */
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import type { Check } from "../../Check.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { invalid } from "../support/arguments.ts"

export const TypeId = "~@effect-memcached/core/Check"

/** The check's test, or the error in its operands. */
export const toTest = (check: Check): Check[typeof TypeId] =>
  Predicate.hasProperty(check, TypeId) ? check[TypeId] : Result.fail(invalid("check", "a Check", check))

type Test = (value: Uint8Array | undefined) => Result.Result<boolean, MemcachedError>

/** Runs its tests in order, and stops at the first that fails with an error or returns `decisive`. */
interface Combination {
  readonly tests: ReadonlyArray<Test>
  readonly decisive: boolean
  readonly isNegated: boolean
}

const combinations = new WeakMap<Test, Combination>()

/** It keeps a stack of its own, since a check that was built with `reduce` is as deep as its list is long. */
const run = (outermost: Combination, value: Uint8Array | undefined): ReturnType<Test> => {
  const begun = [{ ...outermost, next: 0 }]
  let holds = !outermost.decisive
  for (let current = begun.at(-1); current !== undefined; current = begun.at(-1)) {
    const test = holds === current.decisive ? undefined : current.tests[current.next++]
    const inner = test && combinations.get(test)
    if (test === undefined) {
      begun.pop()
      if (current.isNegated) holds = !holds
    } else if (inner !== undefined) {
      begun.push({ ...inner, next: 0 })
      holds = !inner.decisive
    } else {
      const verdict = test(value)
      if (Result.isFailure(verdict)) return verdict
      holds = verdict.success
    }
  }
  return Result.succeed(holds)
}

/** `not` takes one check. A bad operand in any of the checks is an error, even if its test would not be reached. */
export const combine = (operator: "and" | "or" | "not", checks: ReadonlyArray<Check>): Check => ({
  [TypeId]: Result.map(Result.all(checks.map(toTest)), (tests) => {
    const combination = { tests, decisive: operator === "or", isNegated: operator === "not" }
    const test: Test = (value) => run(combination, value)
    combinations.set(test, combination)
    return test
  })
})
