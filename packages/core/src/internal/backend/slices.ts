import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { AnswerTo } from "./answers.ts"
import { ask, type Path, sendEach } from "./path.ts"

export const SLICE_COMMANDS = 1000
const SLICE_BYTES = 8 * 1024 * 1024

type Failure = MemcachedError.MemcachedError

/** Replaces the commands for servers that have already let this batch down with their errors. */
const skipSilent = (
  path: Path,
  slice: ReadonlyArray<Command.Keyed | Failure>,
  silent: ReadonlyMap<string, Failure>
) => {
  const lookups = slice.map((entry) =>
    entry._tag === "MemcachedError" ? entry : ({ _tag: "Locate", key: entry.key } as const)
  )
  return sendEach(path, lookups).pipe(
    Effect.map((servers) =>
      servers.map((server, index) => (server._tag === "Text" && silent.get(server.text)) || slice[index]!)
    ),
    Effect.orElseSucceed(() => slice)
  )
}

/**
 * Runs a command for each element, a slice at a time. That keeps the queues short and the event loop free, and lets
 * other calls in between. `toCommand` gives undefined to skip an element.
 */
export const inSlices = Effect.fnUntraced(function* <T, C extends Command.Keyed>(
  path: Path,
  elements: ReadonlyArray<T>,
  toCommand: (element: T) => C | Failure | undefined,
  collect: (element: T, outcome: AnswerTo<C> | Failure) => void,
  acceptsText = false
) {
  // Without this, a frozen server would cost one timeout for every slice.
  const silent = new Map<string, Failure>()
  for (let next = 0; next < elements.length;) {
    const owners: Array<T> = []
    const slice: Array<Command.Keyed | Failure> = []
    for (let bytes = 0; next < elements.length && slice.length < SLICE_COMMANDS && bytes < SLICE_BYTES; next++) {
      const entry: Command.Keyed | Failure | undefined = toCommand(elements[next]!)
      if (entry === undefined) continue
      if (entry._tag === "Store") bytes += entry.value.length
      owners.push(elements[next]!)
      slice.push(entry)
    }
    if (slice.length === 0) return
    const entries = silent.size === 0 ? slice : yield* skipSilent(path, slice, silent)
    const outcomes = yield* sendEach(path, entries, acceptsText)
    for (let index = 0; index < outcomes.length; index++) {
      const outcome = outcomes[index]!
      collect(owners[index]!, outcome as AnswerTo<C> | Failure)
      if (outcome._tag !== "MemcachedError" || outcome.reason._tag !== "Timeout") continue
      const { reason, server } = outcome
      if (server !== undefined && !silent.has(server))
        silent.set(server, MemcachedError.make("Timeout", reason.message, { server }))
    }
    // A slice that failed at once did no I/O, and so gave the event loop no turn.
    if (next < elements.length) yield* Effect.yieldNow
  }
})

/** Lets each key through once. */
export const distinct = <C>(toCommand: (key: string) => C): ((key: string) => C | undefined) => {
  const seen = new Set<string>()
  return (key) => (seen.size === seen.add(key).size ? undefined : toCommand(key))
}

/** Each command's outcome, in order. A failure of the whole call is the outcome of those that have none yet. */
export const attemptEach = <C extends Command.Keyed>(
  path: Path,
  commands: ReadonlyArray<C>
): Effect.Effect<ReadonlyArray<AnswerTo<C> | Failure>> =>
  commands.length === 1
    ? ask(path, commands[0]!, (outcome) => Effect.succeed([outcome]))
    : Effect.suspend(() => {
        const outcomes: Array<AnswerTo<C> | Failure> = []
        const collect = (_: C, outcome: AnswerTo<C> | Failure): void => void outcomes.push(outcome)
        return Effect.match(inSlices<C, C>(path, commands, identity, collect), {
          onSuccess: () => outcomes,
          onFailure: (error) => commands.map((_, index) => outcomes[index] ?? error)
        })
      })
