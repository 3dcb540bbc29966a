/**
 * A write that one replica has taken is owed to the others. If the process then stalls, other processes may change the
 * key on all replicas, and the late write would bring the old value back. So a connection does not send an owed value
 * that is older than its timeout, whatever held it up. The key is then deleted on that replica instead.
 */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import { monotonicMillis } from "../support/time.ts"
import type { Call, Caller } from "./call.ts"

// In the context, so that it also passes through a user's `Backend` and through updates of several commands.
const CurrentWrite = Context.Reference<ReplicatedWrite | undefined>("@effect-memcached/core/ReplicatedWrite", {
  defaultValue: () => undefined
})

/** Spares the writes of a process without replicas a look-up in their context. */
let hasReplicatedWrites = false

/** The caller for a write's calls to each replica. */
export class ReplicatedWrite implements Caller {
  readonly context: Caller["context"]
  readonly cache: Caller["cache"]
  readonly #clock: Clock.Clock
  readonly #startedAt: number
  /** Set once any replica may have taken it. */
  isOwed = false

  constructor({ cache, context }: Caller) {
    hasReplicatedWrites = true
    this.context = Context.add(context, CurrentWrite, this)
    this.cache = cache
    this.#clock = Context.get(context, Clock.Clock)
    this.#startedAt = monotonicMillis(this.#clock)
  }

  get ageMillis(): number {
    return monotonicMillis(this.#clock) - this.#startedAt
  }
}

export const isOwedFor = ({ rootCall }: Call, millis: number): boolean => {
  const write = hasReplicatedWrites ? Context.get(rootCall.context, CurrentWrite) : undefined
  return write !== undefined && write.isOwed && write.ageMillis > millis
}
