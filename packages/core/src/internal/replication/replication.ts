/**
 * Several backends as one. A write goes to all of them, and a read to one, or now and then to several, which repairs
 * those that miss. A replica that has not acknowledged a write is not read for that key until the key is gone there.
 */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { noTrip } from "../backend/call.ts"
import type { Path } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { makeBackground } from "../support/background.ts"
import { read } from "./reads.ts"
import { Repairs } from "./repairs.ts"
import { Replica } from "./replica.ts"
import { write } from "./writes.ts"

export interface ReplicationOptions {
  readonly paths: ReadonlyArray<Path>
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
): Effect.fn.Return<Path, never, Scope> {
  const background = yield* makeBackground
  let isClosed = false
  yield* Effect.addFinalizer(() => Effect.sync(() => (isClosed = true)))

  const replicas = options.paths.map((path) => new Replica(path, options.maxMissedKeys, background))
  const pool = {
    replicas,
    repairs: new Repairs(options.repairLifetime, background),
    probability: options.probability,
    width: Math.min(options.repairCount + 1, replicas.length)
  }
  let writes = 0

  return {
    isOpaque: options.paths.some((path) => path.isOpaque),
    submit: (command, call) => {
      if (isClosed) return call.settle(Replies.closed(), noTrip)
      if (command._tag === "Get") return read(pool, [command], call.origin, (all) => call.settle(all[0]!, noTrip))
      if (command._tag === "Batch" && command.commands.every((each) => each._tag === "Get"))
        return read(pool, command.commands, call.origin, (outcomes) => call.settle({ _tag: "Batch", outcomes }, noTrip))
      if (command._tag === "Store" && isPlainSet(command)) return write(pool, command, options.setAcks, ++writes, call)
      if (command._tag === "Delete" && command.token === undefined)
        return write(pool, command, options.deleteAcks, ++writes, call)
      call.settle(
        MemcachedError.make(
          "Unsupported",
          "Replicas offer get, set and delete only. For anything else use one replica's own client."
        ),
        noTrip
      )
    }
  }
})
