import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type { Scope } from "effect/Scope"
import type { Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import * as Replies from "../backend/replies.ts"
import { fromFunction } from "../filters/filter.ts"
import { read } from "./reads.ts"
import { Repairs } from "./repairs.ts"
import { Replica } from "./replica.ts"
import { write } from "./writes.ts"

export interface ReplicationOptions {
  readonly backends: ReadonlyArray<Service>
  readonly probability: number
  readonly repairCount: number
  readonly repairLifetime: Command.Lifetime
  readonly setAcks: number
  readonly deleteAcks: number
  readonly maxMissedKeys: number
}

const isPlainSet = (command: Command.Store): boolean =>
  command.mode === "set" && command.token === undefined && !command.returnToken

/** Several backends as one that has get, set and delete. */
export const replicate = Effect.fnUntraced(function* (
  options: ReplicationOptions
): Effect.fn.Return<Service, never, Scope> {
  const background = yield* FiberSet.makeRuntime()
  let isClosed = false
  yield* Effect.addFinalizer(() => Effect.sync(() => (isClosed = true)))

  const replicas = options.backends.map((backend) => new Replica(backend, options.maxMissedKeys, background))
  const shared = {
    replicas,
    repairs: new Repairs(options.repairLifetime, background),
    probability: options.probability,
    width: Math.min(options.repairCount + 1, replicas.length)
  }
  let writes = 0

  return fromFunction((command) =>
    Effect.withFiber((fiber): Effect.Effect<unknown, MemcachedError.MemcachedError> => {
      if (isClosed) return Effect.fail(Replies.closed())
      // With the caller's context, so that the replicas' spans are its children. Not in the scope: a call under way ends
      // by its replica's deadline, and the replica waits for it when it closes.
      const runFork = Effect.runForkWith(fiber.context)
      const pool = { ...shared, runFork }
      if (command._tag === "Get")
        return Effect.flatMap(read(pool, [command.key]), ([outcome]) => Replies.toEffect(outcome!))
      if (command._tag === "Batch" && command.commands.every(({ _tag }) => _tag === "Get"))
        return read(
          pool,
          command.commands.map(({ key }) => key)
        )
      if (command._tag === "Store" && isPlainSet(command)) return write(pool, command, options.setAcks, ++writes)
      if (command._tag === "Delete" && command.token === undefined)
        return write(pool, command, options.deleteAcks, ++writes)
      return Effect.fail(
        MemcachedError.make(
          "Unsupported",
          "Replicas offer get, set and delete only. For anything else use one replica's own client."
        )
      )
    })
  )
})
