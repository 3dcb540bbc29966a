/** Sends a long list of commands as several batches, one after another. Each such batch is a slice. */
import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import type * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type { AnswerTo } from "./answers.ts"
import { ask, type Path, sendBatch } from "./path.ts"

export const SLICE_COMMANDS = 1000
/** A connection sends a batch of more reads than this in parts, so that other calls can get in between. */
export const MAX_UNSLICED_READS = 32
const SLICE_BYTES = 8 * 1024 * 1024

/** Replaces each command for a server in `timedOut` with that server's error, so that it is not sent. */
const skipTimedOut = (
  path: Path,
  slice: ReadonlyArray<Command.Keyed | MemcachedError>,
  timedOut: ReadonlyMap<string, MemcachedError>
) => {
  const lookups = slice.map((entry) =>
    entry._tag === "MemcachedError" ? entry : ({ _tag: "Locate", key: entry.key } as const)
  )
  return sendBatch(path, lookups).pipe(
    Effect.map((servers) =>
      servers.map((server, index) => (server._tag === "Text" && timedOut.get(server.text)) || slice[index]!)
    ),
    Effect.orElseSucceed(() => slice)
  )
}

/**
 * Runs a command for each element, a slice at a time. That keeps the queues short and the event loop responsive, and
 * lets other calls run in between. `toCommand` returns undefined to skip an element.
 */
export const inSlices = Effect.fnUntraced(function* <T, C extends Command.Keyed>(
  path: Path,
  elements: ReadonlyArray<T>,
  toCommand: (element: T) => C | MemcachedError | undefined,
  collect: (element: T, outcome: AnswerTo<C> | MemcachedError) => void,
  acceptsText = false
) {
  // By server, the error for commands that are not sent. Otherwise a stalled server would cost one timeout per slice.
  const timedOut = new Map<string, MemcachedError>()
  for (let next = 0; next < elements.length;) {
    const sliceElements: Array<T> = []
    const slice: Array<Command.Keyed | MemcachedError> = []
    for (let bytes = 0; next < elements.length && slice.length < SLICE_COMMANDS && bytes < SLICE_BYTES; next++) {
      const entry: Command.Keyed | MemcachedError | undefined = toCommand(elements[next]!)
      if (entry === undefined) continue
      if (entry._tag === "Store") bytes += entry.value.length
      sliceElements.push(elements[next]!)
      slice.push(entry)
    }
    if (slice.length === 0) return
    const entries = timedOut.size === 0 ? slice : yield* skipTimedOut(path, slice, timedOut)
    const outcomes = yield* sendBatch(path, entries, acceptsText)
    for (let index = 0; index < outcomes.length; index++) {
      const outcome = outcomes[index]!
      collect(sliceElements[index]!, outcome as AnswerTo<C> | MemcachedError)
      if (outcome._tag !== "MemcachedError" || outcome.reason._tag !== "Timeout") continue
      const { reason, server } = outcome
      if (server !== undefined && !timedOut.has(server))
        timedOut.set(server, makeError("Timeout", reason.message, { server }))
    }
    // Yield, because a slice that failed without any I/O did not let the event loop run.
    if (next < elements.length) yield* Effect.yieldNow
  }
})

/** Wraps `toCommand` for `inSlices`, so that repeats of a key are skipped. */
export const distinct = <C>(toCommand: (key: string) => C): ((key: string) => C | undefined) => {
  const seen = new Set<string>()
  return (key) => (seen.size === seen.add(key).size ? undefined : toCommand(key))
}

/**
 * Like `inSlices`, but it never fails: if a whole slice does, all remaining elements get its error. A single element is
 * sent as a command of its own. The elements must be distinct.
 */
export const attemptEach = <T, C extends Command.Keyed>(
  path: Path,
  elements: ReadonlyArray<T>,
  toCommand: (element: T) => C | undefined,
  collect: (element: T, outcome: AnswerTo<C> | MemcachedError) => void
): Effect.Effect<void> =>
  Effect.suspend(() => {
    if (elements.length <= 1) {
      const command = elements.length === 0 ? undefined : toCommand(elements[0]!)
      return command === undefined
        ? Effect.void
        : ask(path, command, (outcome) => Effect.succeed(collect(elements[0]!, outcome)))
    }
    let last: T | undefined
    const sent = inSlices<T, C>(path, elements, toCommand, (element, outcome) => collect((last = element), outcome))
    return Effect.catch(sent, (error) =>
      Effect.sync(() => {
        for (const element of elements.slice(elements.indexOf(last as T) + 1)) collect(element, error)
      })
    )
  })

/** `attemptEach` for a list of commands. It returns their outcomes in order. */
export const attemptInSlices = <C extends Command.Keyed>(
  path: Path,
  commands: ReadonlyArray<C>
): Effect.Effect<ReadonlyArray<AnswerTo<C> | MemcachedError>> =>
  Effect.suspend(() => {
    const outcomes: Array<AnswerTo<C> | MemcachedError> = []
    return Effect.as(
      attemptEach<C, C>(path, commands, identity, (_, outcome) => outcomes.push(outcome)),
      outcomes
    )
  })
