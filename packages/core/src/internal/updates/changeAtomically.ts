import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { Client, UpdateOptions } from "../../BaseClient.ts"
import type { Change } from "../../Change.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { recordOf } from "../backend/viewRecord.ts"
import { failCounted } from "../support/metrics.ts"

/** The caller's result and the change to make. An error leaves the item unchanged. */
export type Modification<A, B> = readonly [result: B, change: Change<A>] | MemcachedError

/**
 * `modify` for a synchronous step, which may run more than once. Concurrent steps on a key share a read and a write.
 * `setsExpiry` says that each `Change.write` of the step has its own TTL.
 */
export const changeAtomically = <A, B>(
  client: Client<A>,
  key: string,
  step: (current: Option.Option<A>, nowMillis: number) => Modification<A, B>,
  options: UpdateOptions | undefined,
  setsExpiry = false
): Effect.Effect<B, MemcachedError> =>
  recordOf(client, "modify")?.combiningModify(key, step, options, setsExpiry) ??
  client.modify(
    key,
    (current) =>
      Effect.flatMap(Clock.currentTimeMillis, (now) => {
        const modification = step(current, now)
        return "_tag" in modification ? failCounted(modification) : Effect.succeed(modification)
      }),
    options
  )
