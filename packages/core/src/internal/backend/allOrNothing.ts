/** Tells telemetry whether a batch or broadcast with some failed outcomes counts as a failed call. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import { type Answer, outcomesOf } from "./answers.ts"
import type { Caller } from "./call.ts"

// Kept in the context, so that it survives a user's `Backend` between the client and the telemetry filter.
const AllOrNothing = Context.Reference("@effect-memcached/core/AllOrNothing", { defaultValue: () => false })

/** Marks a call that fails if any one key or server fails, so that its span and duration metric report the error. */
export const allOrNothing = <A, E, R>(call: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(call, AllOrNothing, true)

/** The error to report for an answer. A partly failed batch or broadcast has one only under `allOrNothing`. */
export const errorFor = (caller: Caller, answer: Answer): MemcachedError | undefined => {
  if (answer._tag === "MemcachedError") return answer
  if (answer._tag !== "Batch" && answer._tag !== "Broadcast") return undefined
  return Context.get(caller.context, AllOrNothing)
    ? outcomesOf(answer).find((outcome) => outcome._tag === "MemcachedError")
    : undefined
}
