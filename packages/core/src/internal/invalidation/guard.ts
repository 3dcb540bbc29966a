/**
 * Keeps a client from using an item whose invalidation is pending.
 *
 * - A plain read is sent as usual, so an outage is still an error, but a hit becomes a miss.
 * - A set or a delete is sent as usual. Its acknowledgement settles the key's invalidation.
 * - Any other command could build on the old value. It waits for an attempt at delivery, and fails if that does.
 */
import * as Effect from "effect/Effect"
import type * as Command from "../../Command.ts"
import { answerWith } from "../backend/adapters.ts"
import { commandsOf, type Outcome } from "../backend/answers.ts"
import { isPlainWrite } from "../backend/commands.ts"
import { attemptBatch, type CommandOrError, type Path, sendBatch } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { asUnsent } from "../backend/replies.ts"
import { CurrentRouting } from "../backend/routing.ts"
import type { Invalidations } from "./invalidations.ts"
import type { PendingInvalidation } from "./pending.ts"

const isPlainRead = ({ _tag }: Command.Keyed): boolean => _tag === "Get" || _tag === "Getv"

const concernsItem = ({ _tag }: Command.Keyed): boolean => _tag !== "Locate" && _tag !== "Scan"

/** Behind a user's `Backend`, the write may be of another caller's item. */
const settles = (command: Command.Keyed, { context, kind }: PendingInvalidation): boolean =>
  isPlainWrite(command) && kind === "key" && context === undefined

const runGuarded = Effect.fnUntraced(function* (
  { pending, routingFor }: Invalidations,
  name: string,
  next: Path,
  command: Command.Keyed | Command.Batch
) {
  const commands = commandsOf(command)
  const pendingFor = (each: Command.Keyed) => (concernsItem(each) ? pending.of(name, each.key) : [])
  // A write that cannot settle an invalidation waits too, or the delivery would remove it.
  yield* pending.awaitAttempts(
    commands.flatMap((each) => (isPlainRead(each) ? [] : pendingFor(each).filter((other) => !settles(each, other))))
  )
  const routing = routingFor("overwrite", undefined, false)
  let left: ReadonlyArray<ReadonlyArray<PendingInvalidation>> = []
  const forOverwritten = (f: (invalidation: PendingInvalidation, index: number) => void): void =>
    left.forEach((list, index) => list.forEach((each) => settles(commands[index]!, each) && f(each, index)))

  const sent = Effect.suspend(() => {
    left = commands.map(pendingFor)
    forOverwritten((each) => each.overwrites++)
    const entries = commands.map((each, index): CommandOrError => {
      const undelivered = isPlainRead(each) || isPlainWrite(each) ? undefined : left[index]![0]
      return undelivered === undefined ? each : asUnsent(undelivered.error)
    })
    if (command._tag === "Batch") return sendBatch(next, entries)
    return entries[0]!._tag === "MemcachedError"
      ? Effect.succeed(entries as Array<Outcome>)
      : attemptBatch(next, commands)
  })
  const outcomes = yield* Effect.onExitPrimitive(Effect.provideService(sent, CurrentRouting, routing), (exit) => {
    forOverwritten((each, index) => {
      each.overwrites--
      const isAcknowledged = exit._tag === "Success" && exit.value[index]!._tag !== "MemcachedError"
      pending.endAttempt(each, isAcknowledged && !routing.hasUsedStandIn && !each.hasMissedStandIn)
    })
    return undefined
  })
  const served = outcomes.map((outcome, index) =>
    left[index]!.length > 0 && (outcome._tag === "Hit" || outcome._tag === "Versioned") ? Replies.miss : outcome
  )
  return command._tag === "Batch" ? ({ _tag: "Batch", outcomes: served } as const) : served[0]!
})

/** Wraps a path whose keys are those of the keyspace `name`. */
export const guardingPending = (invalidations: Invalidations, name: string, next: Path): Path => {
  const { pending } = invalidations
  const isGuarded = (command: Command.Keyed): boolean => pending.has(name, command.key)
  return {
    isOpaque: next.isOpaque,
    submit: (command, call) => {
      if (pending.size === 0 || !commandsOf(command).some(isGuarded)) return next.submit(command, call)
      answerWith(call, runGuarded(invalidations, name, next, command as Command.Keyed | Command.Batch))
    }
  }
}
