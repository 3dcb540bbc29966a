import * as Effect from "effect/Effect"
import type { MemcachedError } from "./MemcachedError.ts"

/** The outcome of a batch by key, or of a broadcast by server. Each key or server is in exactly one of the two maps. */
export interface BatchResult<A> {
  readonly results: ReadonlyMap<string, A>
  readonly failures: ReadonlyMap<string, MemcachedError>
}

/** Returns the results, or fails with the first failure. The batch's other writes have still been applied. */
export const orFail = <A>(self: BatchResult<A>): Effect.Effect<ReadonlyMap<string, A>, MemcachedError> => {
  const [failure] = self.failures.values()
  return failure === undefined ? Effect.succeed(self.results) : Effect.fail(failure)
}
