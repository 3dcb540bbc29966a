/** Access to the test function inside a `Check`, so that `Row` can run it synchronously. */
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import type { Check } from "../../Check.ts"
import { invalid } from "../support/arguments.ts"

export const TypeId = "~@effect-memcached/core/Check"

/** The check's test, or the error in its operands. */
export const toTest = (check: Check): Check[typeof TypeId] =>
  Predicate.hasProperty(check, TypeId) ? check[TypeId] : Result.fail(invalid("check", "a Check", check))
