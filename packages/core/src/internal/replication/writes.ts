import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Reply } from "../../Reply.ts"
import * as Replies from "../backend/replies.ts"
import type { Repairs } from "./repairs.ts"
import type { Replica, RunFork } from "./replica.ts"

type Failure = MemcachedError.MemcachedError

export interface WriteOptions {
  readonly replicas: ReadonlyArray<Replica>
  readonly repairs: Repairs
  readonly runFork: RunFork
}

/** Refused for what it is, so unless another replica took it, no replica has fallen behind. */
const isBadInput = ({ reason }: Failure): boolean =>
  ["InvalidKey", "InvalidArgument", "ValueTooLarge"].includes(reason._tag)

const shortfall = (errors: ReadonlyArray<Failure>, acknowledged: number, needed: number): Failure => {
  const error = errors.find((each) => each.mayHaveApplied) ?? errors[0]!
  if (acknowledged === 0) return error
  return MemcachedError.make(
    error.reason._tag,
    `Only ${acknowledged} of the ${needed} replicas needed took the write. ${error.reason.message}`,
    {
      server: error.server,
      cause: error,
      mayHaveApplied: true,
      idempotent: true
    }
  )
}

/** Sends a set or delete to every replica. It ends when `needed` have acknowledged it, or else when all have answered. */
export const write = (
  { repairs, replicas, runFork }: WriteOptions,
  command: Command.Store | Command.Delete,
  needed: number,
  sequence: number
): Effect.Effect<Reply, Failure> =>
  Effect.callback((resume) => {
    const { key } = command
    const unacknowledged = new Set(replicas)
    const errors: Array<Failure> = []
    let reply: Reply = Replies.notFound

    const settle = (replica: Replica, outcome: Replies.Outcome): void => {
      if (outcome._tag === "MemcachedError") {
        errors.push(outcome)
        if (!isBadInput(outcome)) replica.markMissed(key, sequence)
      } else {
        unacknowledged.delete(replica)
        if (outcome._tag !== "NotFound") reply = outcome
        // A repair never overwrites, so what was just stored is what the replica holds.
        if (outcome._tag === "Stored") replica.unverified.delete(key)
        // From the first acknowledgement on, the new value can be read, and so the old one must not be.
        if (unacknowledged.size === replicas.length - 1)
          for (const other of unacknowledged) other.markMissed(key, sequence)
      }
      replica.endWrite(key, sequence, outcome._tag !== "MemcachedError")
      const acknowledged = replicas.length - unacknowledged.size
      if (acknowledged >= needed) resume(Effect.succeed(reply))
      else if (acknowledged + errors.length === replicas.length)
        resume(Effect.fail(shortfall(errors, acknowledged, needed)))
    }

    repairs.outdate(key)
    for (const replica of replicas) replica.beginWrite(key)
    // In fibers of their own: the slower replicas must get the write after the caller has gone on.
    for (const replica of replicas) {
      runFork(
        Effect.onExit(Replies.toOutcome(replica.backend.execute(command)), (exit) =>
          Effect.sync(() => (Exit.isSuccess(exit) ? settle(replica, exit.value) : resume(Exit.failCause(exit.cause))))
        )
      )
    }
  })
