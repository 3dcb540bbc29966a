import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { Client, UpdateOptions } from "../../BaseClient.ts"
import type { Change } from "../../Change.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { failCounted } from "../support/metrics.ts"
import { combiningFormOf } from "./methods.ts"

/** What a step decides: the caller's result and what becomes of the item. An error leaves the item as it is. */
export type Decision<A, B> = readonly [result: B, change: Change<A>] | MemcachedError

/**
 * `modify` for a synchronous step, which may run more than once. Concurrent steps on a key share a read and a write.
 * `setsExpiry` says that each `Change.write` of the step has its own TTL.
 */
export const changeAtomically = <A, B>(
  client: Client<A>,
  key: string,
  step: (current: Option.Option<A>, nowMillis: number) => Decision<A, B>,
  options: UpdateOptions | undefined,
  setsExpiry = false
): Effect.Effect<B, MemcachedError> =>
  combiningFormOf(client)?.(key, step, options, setsExpiry) ??
  client.modify(
    key,
    (current) =>
      Effect.flatMap(Clock.currentTimeMillis, (now) => {
        const decision = step(current, now)
        return "_tag" in decision ? failCounted(decision) : Effect.succeed(decision)
      }),
    options
  )
