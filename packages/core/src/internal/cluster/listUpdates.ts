import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Result from "effect/Result"
import type { Scope } from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Address } from "../../Cluster.ts"
import { makeBackground } from "../support/background.ts"
import type { ServerList } from "./serverList.ts"

/** A new server list, or why there is none. */
export type ServerListUpdate = Result.Result<ReadonlyArray<Address>, string>

/** Applies updates until the scope closes. Waits up to `waitMillis` for the first, so that early calls have servers. */
export const followUpdates = Effect.fnUntraced(function* (
  serverList: ServerList,
  updates: Stream.Stream<ServerListUpdate, unknown>,
  waitMillis: number
): Effect.fn.Return<void, never, Scope> {
  const firstUpdate = yield* Latch.make()
  let lastProblem: string | undefined

  const reportProblem = (problem: string): Effect.Effect<void> => {
    serverList.explainNoServers(problem)
    const shouldLog = problem !== lastProblem
    lastProblem = problem
    return shouldLog ? Effect.logWarning(`memcached keeps its last server list. ${problem}`) : Effect.void
  }

  const apply = (update: ServerListUpdate): Effect.Effect<void> => {
    if (Result.isFailure(update)) return reportProblem(update.failure)
    if (update.success.length === 0) return reportProblem("The new list is empty.")
    lastProblem = undefined
    return Effect.uninterruptible(serverList.update(update.success))
  }

  const following = Stream.runForEach(updates, (update) => Effect.andThen(apply(update), firstUpdate.open)).pipe(
    Effect.catchCause((cause) =>
      Cause.hasInterruptsOnly(cause) ? Effect.void : reportProblem(`The source failed: ${String(Cause.squash(cause))}`)
    ),
    Effect.ensuring(firstUpdate.open)
  )
  const run = yield* makeBackground
  run(following)
  yield* Effect.timeoutOption(firstUpdate.await, waitMillis)
})
