/** Marking an item stale, and keeping that mark on a value that is built on a stale one. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { CasToken } from "../../CasToken.ts"
import type { Lifetime } from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { MAX_U64 } from "../support/limits.ts"
import { failCounted } from "../support/metrics.ts"
import { type Answer, commandsOf, type Outcome } from "./answers.ts"
import { ChildCall } from "./call.ts"
import { deleteOf } from "./commands.ts"
import { type Path, send, outcomePerCommand } from "./path.ts"
import { noCas } from "./replies.ts"

const ATTEMPTS = 10

/** A miss is marked with this, so that a server which cannot mark says so whether or not the item is there. */
const NO_ITEM = String(MAX_U64) as CasToken

/** The server counts whole seconds, so the time that it says is left may be too long by one. */
const endsSooner = (lifetime: Lifetime, secondsLeft: number, now: number): boolean =>
  lifetime._tag !== "Forever" &&
  Math.ceil((lifetime._tag === "For" ? lifetime.millis : lifetime.epochMillis - now) / 1000) < secondsLeft - 1

/** False on a miss. It reads first, because a lease placeholder that was marked would be served as an empty value. */
export const markStale = Effect.fnUntraced(function* (path: Path, key: string, wanted: Lifetime | undefined) {
  let refusedToken: CasToken | undefined
  for (let attempts = 0; attempts < ATTEMPTS; attempts++) {
    const found = yield* send(path, { _tag: "Gets", key })
    if (found._tag === "Miss" && found.placeholder !== undefined) {
      // That load began before the change which this call announces.
      if ((yield* send(path, deleteOf(key, found.placeholder)))._tag !== "Exists") return false
      continue
    }
    const token = found._tag === "Hit" ? found.token : NO_ITEM
    if (token === undefined) return yield* failCounted(noCas())

    const isStale = found._tag === "Hit" && found.isStale === true
    // Otherwise an item that is marked again and again would never expire.
    const keepsExpiry = isStale && wanted && !endsSooner(wanted, found.ttl ?? Infinity, yield* Clock.currentTimeMillis)
    const lifetime = keepsExpiry ? undefined : wanted
    if (isStale && refusedToken !== undefined && token !== refusedToken) {
      // Another caller has marked it since this call began, and that mark will do.
      if (lifetime !== undefined) yield* send(path, { _tag: "Touch", key, lifetime })
      return true
    }
    const reply = yield* send(path, { _tag: "MarkStale", key, token, lifetime })
    if (reply._tag !== "Exists") return reply._tag === "Done"
    refusedToken = token
  }
  return yield* failCounted(MemcachedError.make("Contended", "Other writers kept changing the item."))
})

const markAgain = (path: Path, key: string, stored: Outcome): Effect.Effect<Outcome> =>
  Effect.match(markStale(path, key, undefined), {
    onSuccess: () => stored,
    onFailure: ({ reason, server }) =>
      MemcachedError.make(
        reason._tag,
        `The value replaced a stale one, and could not be marked stale. ${reason.message}`,
        {
          server,
          cause: reason.cause,
          mayHaveApplied: true
        }
      )
  })

/** A token is remembered from its read to its write, which is seldom long. */
export const makeStaleItems = (): BoundedMap<string, true> => new BoundedMap(20_000)

/**
 * memcached clears the mark at a compare-and-set, though the new value is most likely built on the stale one. This path
 * notes the tokens of the stale items that it reads in `staleItems`, and marks what is stored under them again.
 */
export const keepingStaleMarks = (next: Path, staleItems: BoundedMap<string, true>): Path => ({
  isOpaque: next.isOpaque,
  submit: (command, call) => {
    const first = command._tag === "Batch" ? command.commands[0] : command
    const usesTokens =
      first?._tag === "Gets" || (first?._tag === "Store" && (first !== command || first.token !== undefined))
    if (!usesTokens) return next.submit(command, call)

    const commands = commandsOf(command)
    const childCall = new ChildCall(call.rootCall, (answer, timing) => {
      const outcomes = outcomePerCommand(answer, commands.length)
      const unmarked = new Set<number>()
      commands.forEach((each, index) => {
        const outcome = outcomes[index]!
        if (outcome._tag === "Hit" && outcome.isStale === true) staleItems.set(`${outcome.token} ${each.key}`, true)
        else if (outcome._tag === "Stored" && each._tag === "Store" && each.token !== undefined)
          if (staleItems.get(`${each.token} ${each.key}`)) unmarked.add(index)
      })
      if (unmarked.size === 0) return call.settle(answer, timing)
      const marked = Effect.forEach(
        outcomes,
        (outcome, index) =>
          unmarked.has(index) ? markAgain(next, commands[index]!.key, outcome) : Effect.succeed(outcome),
        { concurrency: "unbounded" }
      )
      // In a fiber of its own, since the value is stored even if its caller has left.
      Effect.runForkWith(call.rootCall.context)(marked).addObserver((exit) => {
        if (exit._tag === "Failure") return call.rootCall.crash(exit.cause)
        const all: Answer = command._tag === "Batch" ? { _tag: "Batch", outcomes: exit.value } : exit.value[0]!
        call.settle(all, timing)
      })
    })
    next.submit(command, childCall)
  }
})
