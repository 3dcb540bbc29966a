/**
 * `backend/` defines how a command travels through the client: it is submitted to a `Path` with a `Call`, and the call
 * is later settled with the answer. Client methods, filters and batches all use this one interface.
 *
 * - A call is settled at most once, perhaps before `submit` returns. Only an abandoned call may never be settled.
 * - Commands for one key reach their server in the order in which they were submitted.
 * - `settle` may run inside a socket's read loop. It must not throw, and it may submit more commands.
 *
 * This file has `Path` and the effects that submit to one. `call.ts` and `answers.ts` have the other core types, and
 * `adapters.ts` converts to and from the public `Backend`. `gather.ts` and `slices.ts` run many commands. The rest is
 * shared by several of the folders above.
 */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Command, Keyed } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { type Answer, type AnswerTo, type Outcome, type Outcomes, toReply } from "./answers.ts"
import { type Call, ChildCall, noTiming, RootCall } from "./call.ts"

export interface Path {
  submit(command: Command, call: Call): void
  /** True if it includes a user's `Backend`, which may return different items for one key to different callers. */
  readonly isOpaque: boolean
  /** Set on a backend whose user has turned telemetry off, so that the client above it makes no spans either. */
  readonly isUntraced?: boolean | undefined
}

/**
 * Submits a command and waits for its answer, in a single `Effect.callback`. `toResult` may run inside a socket's read
 * loop, and must not throw. With `acceptsText`, a hit's value may be a string.
 */
export const ask = <C extends Command, A, E, R>(
  path: Path,
  command: C,
  toResult: (answer: AnswerTo<C> | MemcachedError) => Effect.Effect<A, E, R>,
  acceptsText = false
): Effect.Effect<A, E, R> =>
  Effect.callback((resume) => {
    const rootCall = new RootCall(Fiber.getCurrent()!, toResult, resume, acceptsText)
    path.submit(command, rootCall)
    return rootCall
  })

/** Builds a `toResult` for `ask` that fails on an error and maps any other answer with `f`. */
export const orFail =
  <R extends Answer, A>(f: (answer: R) => A) =>
  (answer: R | MemcachedError): Effect.Effect<A, MemcachedError> =>
    answer._tag === "MemcachedError" ? Effect.fail(answer as MemcachedError) : Effect.succeed(f(answer))

const replyOrFail = orFail(toReply)

/** Sends a command, and returns its reply as `Backend.execute` would. */
export const send = <C extends Command>(path: Path, command: C): Effect.Effect<Reply.To<C>, MemcachedError> =>
  ask(path, command, replyOrFail) as Effect.Effect<Reply.To<C>, MemcachedError>

/** Like `send`, but returns an error as a value, as does every function named `attempt...`. */
export const attempt = <C extends Keyed>(path: Path, command: C): Effect.Effect<Reply.To<C> | MemcachedError> =>
  ask(path, command, Effect.succeed) as Effect.Effect<Reply.To<C> | MemcachedError>

/** A command, or the error that it was refused with. */
export type CommandOrError = Keyed | MemcachedError

const isCommand = (entry: CommandOrError): entry is Keyed => entry._tag !== "MemcachedError"

/** Submits the commands as one batch. An entry that is an error is not sent, and becomes the outcome at its index. */
export const submitBatch = (path: Path, entries: ReadonlyArray<CommandOrError>, call: Call): void => {
  if (entries.every(isCommand)) return path.submit({ _tag: "Batch", commands: entries }, call)
  const merge = new ChildCall(call.rootCall, (answer, timing) => {
    if (answer._tag !== "Batch") return call.settle(answer, timing)
    let next = 0
    const outcomes = entries.map((entry) => (isCommand(entry) ? answer.outcomes[next++]! : entry))
    call.settle({ _tag: "Batch", outcomes }, timing)
  })
  path.submit({ _tag: "Batch", commands: entries.filter(isCommand) }, merge)
}

/** Changes a command, or refuses it by returning an error. */
export type Rewrite = (command: Keyed) => CommandOrError

/** A path that applies `rewrite` to every keyed command, including those in a batch. */
export const mapCommands = (next: Path, rewrite: Rewrite): Path => ({
  isOpaque: next.isOpaque,
  submit: (command, call) => {
    if (command._tag === "Batch") return submitBatch(next, command.commands.map(rewrite), call)
    const rewritten = "key" in command ? rewrite(command) : command
    if (rewritten._tag === "MemcachedError") call.settle(rewritten, noTiming)
    else next.submit(rewritten, call)
  }
})

const outcomesOrFail = orFail(({ outcomes }: Outcomes) => outcomes)

/** `submitBatch` as an effect. */
export const sendBatch = (
  path: Path,
  entries: ReadonlyArray<CommandOrError>,
  acceptsText = false
): Effect.Effect<ReadonlyArray<Outcome>, MemcachedError> =>
  Effect.callback((resume) => {
    const rootCall = new RootCall(Fiber.getCurrent()!, outcomesOrFail, resume, acceptsText)
    submitBatch(path, entries, rootCall)
    return rootCall
  })

/** One outcome for each of `count` commands. If the whole call failed, each command gets that error. */
export const outcomePerCommand = (answer: Answer, count: number): ReadonlyArray<Outcome> =>
  answer._tag === "Batch"
    ? answer.outcomes
    : count === 1
      ? [answer as Outcome]
      : Array<Outcome>(count).fill(answer as Outcome)

/** Wraps the commands in a batch, unless there is only one. */
export const singleOrBatch = (commands: ReadonlyArray<Keyed>): Command =>
  commands.length === 1 ? commands[0]! : { _tag: "Batch", commands }

/** Sends the commands as one call, and returns each one's outcome. For a long list use `attemptInSlices`. */
export const attemptBatch = (path: Path, commands: ReadonlyArray<Keyed>): Effect.Effect<ReadonlyArray<Outcome>> =>
  ask(path, singleOrBatch(commands), (answer) => Effect.succeed(outcomePerCommand(answer, commands.length)))
