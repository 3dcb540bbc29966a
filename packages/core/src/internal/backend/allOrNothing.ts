import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import { type Answer, outcomesOf } from "./answers.ts"
import type { Caller } from "./call.ts"

// In the context, so that it also gets past a user's own `Backend`.
const AllOrNothing = Context.Reference("@effect-memcached/core/AllOrNothing", { defaultValue: () => false })

/** Marks a call that fails if any one key or server does, so that its span and its duration say so. */
export const allOrNothing = <A, E, R>(call: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(call, AllOrNothing, true)

/** The error that an answer is to its caller. A batch with failed keys is none, unless the caller needs them all. */
export const errorFor = (caller: Caller, answer: Answer): MemcachedError | undefined => {
  if (answer._tag === "MemcachedError") return answer
  if (answer._tag !== "Batch" && answer._tag !== "Broadcast") return undefined
  return Context.get(caller.context, AllOrNothing)
    ? outcomesOf(answer).find((outcome) => outcome._tag === "MemcachedError")
    : undefined
}
