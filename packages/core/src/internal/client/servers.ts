import * as Effect from "effect/Effect"
import type { Client } from "../../BaseClient.ts"
import * as BatchResult from "../../BatchResult.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Reply } from "../../Reply.ts"
import { allOrNothing } from "../backend/allOrNothing.ts"
import { send, type Path } from "../backend/path.ts"

const byServer = <R extends Reply, A>(
  call: Effect.Effect<ReadonlyMap<string, R | MemcachedError>, MemcachedError>,
  shape: (reply: R) => A
): Effect.Effect<BatchResult.BatchResult<A>, MemcachedError> =>
  Effect.map(call, (outcomes) => {
    const results = new Map<string, A>()
    const failures = new Map<string, MemcachedError>()
    for (const [server, outcome] of outcomes) {
      if (outcome._tag === "MemcachedError") failures.set(server, outcome)
      else results.set(server, shape(outcome))
    }
    return { results, failures }
  })

/** The methods that concern every server. */
export const serverMethods = (path: Path): Pick<Client<unknown>, "stats" | "version" | "flushAll" | "health"> => ({
  stats: (args = "") => byServer(send(path, { _tag: "Stats", args }), ({ entries }) => entries),
  version: Effect.suspend(() => byServer(send(path, { _tag: "Version" }), ({ text }) => text)),
  flushAll: Effect.suspend(() => byServer(send(path, { _tag: "FlushAll" }), (done) => done)).pipe(
    allOrNothing,
    Effect.flatMap(BatchResult.orFail),
    Effect.asVoid
  ),
  health: Effect.map(
    Effect.suspend(() => send(path, { _tag: "Health" })),
    (outcomes) => new Map(Array.from(outcomes, ([server, { _tag }]) => [server, _tag === "Done" ? "Up" : "Down"]))
  )
})
