import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import type { Client } from "../../BaseClient.ts"
import * as BatchResult from "../../BatchResult.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Reply } from "../../Reply.ts"
import { allOrNothing } from "../backend/allOrNothing.ts"
import { type Path, send } from "../backend/path.ts"
import { invalid, noSuchOption } from "../support/arguments.ts"
import { failCounted } from "../support/metrics.ts"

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

const scanMethod =
  (path: Path): Client<unknown>["scan"] =>
  (options = {}) => {
    if (!Predicate.isObject(options as unknown))
      return Stream.unwrap(failCounted(invalid("options", 'an object such as { prefix: "user:" }', options)))
    // A misspelt prefix would list every key, perhaps to a caller that deletes them.
    const misspelt = Object.keys(options).find((name) => name !== "prefix")
    if (misspelt !== undefined && options.prefix === undefined)
      return Stream.unwrap(failCounted(noSuchOption(misspelt, ["prefix"])))
    const { prefix = "" } = options
    if (typeof prefix !== "string") return Stream.unwrap(failCounted(invalid("prefix", "a string", prefix)))
    return Stream.unwrap(
      Effect.map(send(path, { _tag: "Scan", key: prefix }), ({ endings }) =>
        Stream.map(endings, (ending) => prefix + ending)
      )
    )
  }

/** The methods that concern every server. */
export const serverMethods = (
  path: Path
): Pick<Client<unknown>, "stats" | "version" | "flushAll" | "health" | "scan"> => ({
  scan: scanMethod(path),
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
