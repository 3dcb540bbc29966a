/** Marks an item stale, and keeps that mark when a compare-and-set replaces a stale value. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { CasToken } from "../../CasToken.ts"
import type { Command, Lifetime } from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { MAX_U64 } from "../support/limits.ts"
import { failCounted } from "../support/metrics.ts"
import { commandsOf, type Outcome } from "./answers.ts"
import { ChildCall } from "./call.ts"
import { deleteOf } from "./commands.ts"
import { type Path, send, outcomePerCommand } from "./path.ts"
import { noCas } from "./replies.ts"

const MAX_ATTEMPTS = 10

/** A token that no item has. `MarkStale` is sent with it after a miss, so that a server without marks still says so. */
const UNUSED_TOKEN = String(MAX_U64) as CasToken

/** Whether `lifetime` would shorten the item's life. The server's `secondsLeft` may be one too high. */
const expiresSooner = (lifetime: Lifetime, secondsLeft: number, now: number): boolean =>
  lifetime._tag !== "Forever" &&
  Math.ceil((lifetime._tag === "For" ? lifetime.millis : lifetime.epochMillis - now) / 1000) < secondsLeft - 1

/** Returns false on a miss. It reads first, because a placeholder marked stale would be served as an empty value. */
export const markStale = Effect.fnUntraced(function* (path: Path, key: string, wanted: Lifetime | undefined) {
  let refusedToken: CasToken | undefined
  for (let attempts = 0; attempts < MAX_ATTEMPTS; attempts++) {
    const found = yield* send(path, { _tag: "Gets", key })
    if (found._tag === "Miss" && found.placeholder !== undefined) {
      // A load holds the lease and may have read the old data. Deleting its placeholder stops it from storing that.
      if ((yield* send(path, deleteOf(key, found.placeholder)))._tag !== "Exists") return false
      continue
    }
    const token = found._tag === "Hit" ? found.token : UNUSED_TOKEN
    if (token === undefined) return yield* failCounted(noCas())

    const isStale = found._tag === "Hit" && found.isStale === true
    // Never extend an item that is already stale, or one that is marked repeatedly would never expire.
    const keepsExpiry =
      isStale && wanted && !expiresSooner(wanted, found.ttl ?? Infinity, yield* Clock.currentTimeMillis)
    const lifetime = keepsExpiry ? undefined : wanted
    if (isStale && refusedToken !== undefined && token !== refusedToken) {
      // Another caller has marked the item since this call began, so only the expiry is left to set.
      if (lifetime !== undefined) yield* send(path, { _tag: "Touch", key, lifetime })
      return true
    }
    const reply = yield* send(path, { _tag: "MarkStale", key, token, lifetime })
    if (reply._tag !== "Exists") return reply._tag === "Done"
    refusedToken = token
  }
  return yield* failCounted(MemcachedError.make("Contended", "Other writers kept changing the item."))
})

const NOT_MARKED = "The value replaced a stale one, and could not be marked stale."

/** Marks a value that was just stored. Returns `stored`, or an error that says that the value may have been written. */
const markAgain = (path: Path, key: string, stored: Outcome): Effect.Effect<Outcome> =>
  Effect.match(markStale(path, key, undefined), {
    onSuccess: () => stored,
    onFailure: ({ reason, server }) =>
      MemcachedError.make(reason._tag, `${NOT_MARKED} ${reason.message}`, {
        server,
        cause: reason.cause,
        mayHaveApplied: true
      })
  })

/** The stale items read recently, by token and key. An entry is needed only from a read until its write. */
export const makeStaleItems = (): BoundedMap<string, true> => new BoundedMap(20_000)

/** A batch is judged by its first command. In a batch of stores any may have a token, so all such batches count. */
const mayUseTokens = (command: Command): boolean => {
  if (command._tag === "Batch") return command.commands[0]?._tag === "Gets" || command.commands[0]?._tag === "Store"
  return command._tag === "Gets" || (command._tag === "Store" && command.token !== undefined)
}

/**
 * memcached clears the stale mark on a compare-and-set, although the new value is probably derived from the stale one.
 * This path records the stale items that it reads, and marks one again after a write with its token.
 */
export const keepingStaleMarks = (next: Path, staleItems: BoundedMap<string, true>): Path => ({
  isOpaque: next.isOpaque,
  submit: (command, call) => {
    if (!mayUseTokens(command)) return next.submit(command, call)
    const commands = commandsOf(command)
    const childCall = new ChildCall(call.rootCall, (answer, timing) => {
      const outcomes = outcomePerCommand(answer, commands.length)
      const unmarked = new Set<number>()
      commands.forEach((each, index) => {
        const outcome = outcomes[index]!
        if (outcome._tag === "Hit" && outcome.isStale === true) staleItems.set(`${outcome.token} ${each.key}`, true)
        if (outcome._tag !== "Stored" || each._tag !== "Store" || each.token === undefined) return
        if (staleItems.get(`${each.token} ${each.key}`)) unmarked.add(index)
      })
      if (unmarked.size === 0) return call.settle(answer, timing)
      const marked = Effect.forEach(
        outcomes,
        (outcome, index) =>
          unmarked.has(index) ? markAgain(next, commands[index]!.key, outcome) : Effect.succeed(outcome),
        { concurrency: "unbounded" }
      )
      // Not interrupted with the caller, because the value is already stored and must still be marked.
      Effect.runForkWith(call.rootCall.context)(marked).addObserver((exit) => {
        if (exit._tag === "Failure") return call.rootCall.crash(exit.cause)
        call.settle(command._tag === "Batch" ? { _tag: "Batch", outcomes: exit.value } : exit.value[0]!, timing)
      })
    })
    next.submit(command, childCall)
  }
})
