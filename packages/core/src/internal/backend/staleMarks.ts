/**
 * The one module that sets stale marks. memcached clears the mark on a compare-and-set and on a concat, although the
 * new value is built on the stale one. So this module also marks such an item again.
 */
import * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { MAX_U64 } from "../support/limits.ts"
import { failCounted } from "../support/metrics.ts"
import { commandsOf, type Outcome } from "./answers.ts"
import { ChildCall } from "./call.ts"
import { deleteOf, isConcat, millisLeft } from "./commands.ts"
import { outcomePerCommand, type Path, send, sendBatch } from "./path.ts"
import * as Placeholders from "./placeholders.ts"
import { noCas } from "./replies.ts"

/** After this many conflicts the key is busy, and the mark is sent without a condition. */
const CONDITIONAL_ATTEMPTS = 4
const MAX_ATTEMPTS = 10
/** A token that no item has. `MarkStale` is sent with it after a miss, so that a server without marks still says so. */
const UNUSED_TOKEN = String(MAX_U64) as CasToken

/** Marks whatever item the key holds. A user's `Backend` that does not know the field checks the token as usual. */
export interface UnconditionalMark extends Command.MarkStale {
  readonly ignoresToken?: true
}

/** The reply to a concat that has cleared a stale mark. */
export interface StoredOverStale extends Reply.Stored {
  readonly wasStale?: true
}

/** The expiry to give an item with its mark. Undefined keeps the item's own. */
type ChooseLifetime = (item: Reply.Hit, now: number) => Command.Lifetime | undefined

/** The item may have become a lease's placeholder since it was read. Marked stale, that would pass for an empty value. */
const markUnconditionally = Effect.fnUntraced(function* (path: Path, command: Command.MarkStale) {
  const { key } = command
  const unconditional: UnconditionalMark = { ...command, ignoresToken: true }
  const outcomes = yield* sendBatch(path, [unconditional, { _tag: "Gets", key }])
  for (const outcome of outcomes) if (outcome._tag === "MemcachedError") return yield* outcome
  const after = outcomes[1]!
  if (after._tag === "Hit" && after.isStale === true && after.value.length === 0)
    yield* send(path, deleteOf(key, after.token))
  return outcomes[0]!
})

/** Returns false on a miss. It reads first, since a lease's placeholder must not be marked. */
const mark = Effect.fnUntraced(function* (
  path: Path,
  key: string,
  chooseLifetime: ChooseLifetime,
  isStillWanted: () => boolean = () => true
) {
  let refusedToken: CasToken | undefined
  for (let attempts = 0; attempts < MAX_ATTEMPTS; attempts++) {
    const found = yield* send(path, { _tag: "Gets", key })
    if (!isStillWanted()) return false
    if (found._tag === "Miss") {
      // A load that holds the lease may have read the old data.
      if ((yield* Placeholders.endLease(path, key, found)) === "changed") continue
      if (!Placeholders.isLease(found))
        yield* send(path, { _tag: "MarkStale", key, token: UNUSED_TOKEN, lifetime: undefined })
      return false
    }
    const { token } = found
    if (token === undefined) return yield* failCounted(noCas())
    const lifetime = chooseLifetime(found, yield* Clock.currentTimeMillis)
    if (found.isStale === true && refusedToken !== undefined && token !== refusedToken) {
      // It is stale, and has had a new token since this call began, so only the expiry is left to set.
      if (lifetime !== undefined) yield* send(path, { _tag: "Touch", key, lifetime })
      return true
    }
    const command: Command.MarkStale = { _tag: "MarkStale", key, token, lifetime }
    const isBusy = attempts >= CONDITIONAL_ATTEMPTS && found.value.length > 0
    const reply = yield* isBusy ? markUnconditionally(path, command) : send(path, command)
    if (reply._tag !== "Exists") return reply._tag === "Done"
    refusedToken = token
  }
  // The old value must not pass for a fresh one.
  return isStillWanted() && (yield* send(path, deleteOf(key)))._tag === "Done"
})

/** Never extends an item that is already stale, or one that is marked repeatedly would never expire. */
export const markStale = (
  path: Path,
  key: string,
  wanted: Command.Lifetime | undefined
): Effect.Effect<boolean, MemcachedError> =>
  // The server's TTL may be one second too high.
  mark(path, key, ({ isStale, ttl = Infinity }, now) =>
    isStale !== true || (wanted !== undefined && Math.ceil(millisLeft(wanted, now) / 1000) < ttl - 1)
      ? wanted
      : undefined
  )

/** Never extends any item. It gives up once `isStillWanted` is false, as the item may then be a newer one. */
export const markStaleForAtMost = (
  path: Path,
  key: string,
  millis: number,
  isStillWanted: () => boolean
): Effect.Effect<boolean, MemcachedError> =>
  mark(
    path,
    key,
    ({ ttl = Infinity }) => (Math.ceil(millis / 1000) < ttl ? { _tag: "For", millis } : undefined),
    isStillWanted
  )

/** The stale items read recently, by token and key. An entry is needed only from a read until its write. */
export const makeStaleItems = (): BoundedMap<string, true> => new BoundedMap(20_000)

/** A batch is judged by its first command. In a batch of stores any may have a token, so all such batches count. */
const mayClearMarks = (command: Command.Command): boolean => {
  if (command._tag === "Batch") return command.commands[0]?._tag === "Gets" || command.commands[0]?._tag === "Store"
  return command._tag === "Gets" || (command._tag === "Store" && (command.token !== undefined || isConcat(command)))
}

/** Told of a key whose mark may be lost, with the context of the write that lost it. */
export type OnMarkLost = (key: string, context: Context.Context<never>, error: MemcachedError) => void

const NOT_MARKED = "The value replaced a stale one, and could not be marked stale."

/** Records the stale items that are read, and marks one again after a concat, or a write with its token. */
export const keepingStaleMarks = (
  next: Path,
  staleItems: BoundedMap<string, true>,
  onMarkLost: OnMarkLost = constVoid
): Path => {
  /** Returns `stored`, or an error that says that the value may have been written. */
  const markAgain = (key: string, stored: Outcome, context: Context.Context<never>): Effect.Effect<Outcome> =>
    Effect.match(markStale(next, key, undefined), {
      onSuccess: () => stored,
      onFailure: (error) => {
        const { reason, server } = error
        onMarkLost(key, context, error)
        return makeError(reason._tag, `${NOT_MARKED} ${reason.message}`, {
          server,
          cause: reason.cause,
          mayHaveApplied: true
        })
      }
    })

  const replacesStale = (command: Command.Keyed): boolean =>
    command._tag === "Store" &&
    command.token !== undefined &&
    !staleItems.isEmpty &&
    staleItems.get(`${command.token} ${command.key}`) === true

  return {
    isOpaque: next.isOpaque,
    submit: (command, call) => {
      if (!mayClearMarks(command)) return next.submit(command, call)
      const { context } = call.rootCall
      const commands = commandsOf(command)
      const childCall = new ChildCall(call.rootCall, (answer, timing) => {
        const outcomes = outcomePerCommand(answer, commands.length)
        const unmarked = new Set<number>()
        commands.forEach((each, index) => {
          const outcome = outcomes[index]!
          if (outcome._tag === "Hit" && outcome.isStale === true) staleItems.set(`${outcome.token} ${each.key}`, true)
          else if (outcome._tag === "Stored" && ((outcome as StoredOverStale).wasStale === true || replacesStale(each)))
            unmarked.add(index)
          else if (outcome._tag === "MemcachedError" && outcome.mayHaveApplied && replacesStale(each))
            onMarkLost(each.key, context, outcome)
        })
        if (unmarked.size === 0) return call.settle(answer, timing)
        const marked = Effect.forEach(
          outcomes,
          (outcome, index) =>
            unmarked.has(index) ? markAgain(commands[index]!.key, outcome, context) : Effect.succeed(outcome),
          { concurrency: "unbounded" }
        )
        // Not interrupted with the caller, because the value is already stored and must still be marked.
        Effect.runForkWith(context)(marked).addObserver((exit) => {
          if (exit._tag === "Failure") return call.rootCall.crash(exit.cause)
          call.settle(command._tag === "Batch" ? { _tag: "Batch", outcomes: exit.value } : exit.value[0]!, timing)
        })
      })
      next.submit(command, childCall)
    }
  }
}
