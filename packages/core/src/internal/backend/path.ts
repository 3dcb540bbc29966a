/**
 * The waist of the client. There is one way to pass a command on: `submit` it with a `Call`, which is settled with the
 * answer. Every face, filter and batch is written against that, and `Backend.execute` is an adapter at the edge.
 *
 * - A call is settled at most once, perhaps before `submit` returns. Only an abandoned call may never be.
 * - Commands for one key reach their server in the order of their submission.
 * - `settle` may run in a socket's read loop. It must not throw, and may submit more.
 */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Command, Keyed } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { type Answer, type AnswerTo, type Outcome, type Outcomes, toReply } from "./answers.ts"
import { type Call, noTiming, RootCall, ChildCall } from "./call.ts"

export interface Path {
  submit(command: Command, call: Call): void
  /** A user's own `Backend` lies on it, which may give one key different items for different callers. */
  readonly isOpaque: boolean
}

/**
 * Makes a command's whole life one `Effect.callback`. `toResult` runs where the answer arrives, and must not throw.
 * With `acceptsText`, a hit's value may come as a string.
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

/** Gives a `toResult` that fails on an error and maps any other answer. */
export const orFail =
  <R extends Answer, A>(f: (answer: R) => A) =>
  (answer: R | MemcachedError): Effect.Effect<A, MemcachedError> =>
    answer._tag === "MemcachedError" ? Effect.fail(answer as MemcachedError) : Effect.succeed(f(answer))

const replyOrFail = orFail(toReply)

/** Sends a command, and gives its reply in the public form. */
export const send = <C extends Command>(path: Path, command: C): Effect.Effect<Reply.To<C>, MemcachedError> =>
  ask(path, command, replyOrFail) as Effect.Effect<Reply.To<C>, MemcachedError>

/** As `send`, with an error as one more case of the reply. */
export const attempt = <C extends Keyed>(path: Path, command: C): Effect.Effect<Reply.To<C> | MemcachedError> =>
  ask(path, command, Effect.succeed) as Effect.Effect<Reply.To<C> | MemcachedError>

/** A command, or the error that stands in its place. */
export type CommandOrError = Keyed | MemcachedError

const isCommand = (entry: CommandOrError): entry is Keyed => entry._tag !== "MemcachedError"

/** Submits the commands as one batch. An error among them is its own outcome. */
export const submitEach = (path: Path, entries: ReadonlyArray<CommandOrError>, call: Call): void => {
  if (entries.every(isCommand)) return path.submit({ _tag: "Batch", commands: entries }, call)
  const merge = new ChildCall(call.rootCall, (answer, timing) => {
    if (answer._tag !== "Batch") return call.settle(answer, timing)
    let next = 0
    const outcomes = entries.map((entry) => (isCommand(entry) ? answer.outcomes[next++]! : entry))
    call.settle({ _tag: "Batch", outcomes }, timing)
  })
  path.submit({ _tag: "Batch", commands: entries.filter(isCommand) }, merge)
}

export type Rewrite = (command: Keyed) => CommandOrError

/** Replaces or refuses keyed commands, alone or in a batch. */
export const mapCommands = (next: Path, rewrite: Rewrite): Path => ({
  isOpaque: next.isOpaque,
  submit: (command, call) => {
    if (command._tag === "Batch") return submitEach(next, command.commands.map(rewrite), call)
    const rewritten = "key" in command ? rewrite(command) : command
    if (rewritten._tag === "MemcachedError") call.settle(rewritten, noTiming)
    else next.submit(rewritten, call)
  }
})

const outcomesOrFail = orFail(({ outcomes }: Outcomes) => outcomes)

/** The effect of `submitEach`. */
export const sendEach = (
  path: Path,
  entries: ReadonlyArray<CommandOrError>,
  acceptsText = false
): Effect.Effect<ReadonlyArray<Outcome>, MemcachedError> =>
  Effect.callback((resume) => {
    const rootCall = new RootCall(Fiber.getCurrent()!, outcomesOrFail, resume, acceptsText)
    submitEach(path, entries, rootCall)
    return rootCall
  })

/** One outcome for each of `count` commands. A failure of the whole call is the outcome of each. */
export const outcomePerCommand = (answer: Answer, count: number): ReadonlyArray<Outcome> =>
  answer._tag === "Batch"
    ? answer.outcomes
    : count === 1
      ? [answer as Outcome]
      : Array<Outcome>(count).fill(answer as Outcome)

/** A lone command goes as itself, and not as a batch. */
export const singleOrBatch = (commands: ReadonlyArray<Keyed>): Command =>
  commands.length === 1 ? commands[0]! : { _tag: "Batch", commands }

/** Runs commands as one call, and gives each one's outcome. */
export const attemptAll = (path: Path, commands: ReadonlyArray<Keyed>): Effect.Effect<ReadonlyArray<Outcome>> =>
  ask(path, singleOrBatch(commands), (answer) => Effect.succeed(outcomePerCommand(answer, commands.length)))
