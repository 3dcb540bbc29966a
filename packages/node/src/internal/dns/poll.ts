import type { Address } from "@effect-memcached/core/Cluster"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Result from "effect/Result"
import { type Entry, label } from "../servers/entry.ts"
import { type Lookup, MAX_LOOKUP_MILLIS } from "./lookup.ts"
import { query } from "./records.ts"

const INTERVAL = "10 seconds"

/** Used until the first answer, because no call can succeed without servers. */
const STARTUP_INTERVAL = "1 second"

/** Queries one entry until interrupted, and reports each change. A failure is logged once and changes nothing. */
export const poll = Effect.fnUntraced(function* (
  entry: Entry,
  lookup: Lookup,
  onChange: (servers: ReadonlyArray<Address>) => void
): Effect.fn.Return<never> {
  const ask = query(entry, lookup).pipe(
    Effect.timeoutOrElse({ duration: MAX_LOOKUP_MILLIS, orElse: () => Effect.fail(new Error("no answer came")) }),
    Effect.result
  )
  let servers: ReadonlyArray<Address> | undefined
  let lastProblem: string | undefined
  while (true) {
    const answer = yield* ask
    const problem = Result.isFailure(answer) ? answer.failure.message : undefined
    if (problem !== undefined && problem !== lastProblem) {
      const outcome = servers === undefined ? "has no servers yet" : "keeps the last servers"
      yield* Effect.logWarning(`memcached ${outcome} for ${label(entry)}: ${problem}.`)
    }
    lastProblem = problem
    if (Result.isSuccess(answer) && !Equal.equals(answer.success, servers)) onChange((servers = answer.success))
    yield* Effect.sleep(servers === undefined ? STARTUP_INTERVAL : INTERVAL)
  }
})
