import type { Address } from "@effect-memcached/core/Cluster"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Result from "effect/Result"
import { type Entry, label } from "../servers/entry.ts"
import { type Lookup, LOOKUP_LIMIT_MILLIS } from "./lookup.ts"
import { query } from "./records.ts"

const INTERVAL = "10 seconds"

/** Without a list nothing works, so the first one is not left to wait for a whole interval. */
const FIRST_INTERVAL = "1 second"

/** Looks one name up until interrupted, and reports each change. A failure changes nothing, and is logged once. */
export const poll = Effect.fnUntraced(function* (
  entry: Entry,
  lookup: Lookup,
  onChange: (servers: ReadonlyArray<Address>) => void
): Effect.fn.Return<never> {
  const ask = query(entry, lookup).pipe(
    Effect.timeoutOrElse({ duration: LOOKUP_LIMIT_MILLIS, orElse: () => Effect.fail(new Error("no answer came")) }),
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
    yield* Effect.sleep(servers === undefined ? FIRST_INTERVAL : INTERVAL)
  }
})
