import type * as Command from "../../Command.ts"
import { isUnreachable, type MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"

/** A `Hit` whose value may be a string if the call `acceptsText`. Decoding from the read buffer saves a copy. */
export interface Found extends Omit<Reply.Hit, "value"> {
  readonly value: Command.Payload
}

/** The result of one command on one server. */
export type Outcome = Reply.Reply | Found | MemcachedError

/** The answer to a batch, in the order of its commands. */
export interface Outcomes {
  readonly _tag: "Batch"
  readonly outcomes: ReadonlyArray<Outcome>
}

/** The answer to a broadcast, by server. */
interface ByServer {
  readonly _tag: "Broadcast"
  readonly outcomes: ReadonlyMap<string, Outcome>
}

export type Answer = Outcome | Outcomes | ByServer

export type AnswerTo<C extends Command.Command> = C extends Command.Batch
  ? Outcomes
  : C extends Command.Keyed
    ? OrFound<Reply.To<C>>
    : ByServer

/** Replaces `Hit` with `Found` in a union of replies. */
type OrFound<R> = R extends Reply.Hit ? Found : R

/** Converts an answer that is not an error to what `Backend.execute` returns. */
export const toReply = (answer: Answer): unknown =>
  answer._tag === "Batch" || answer._tag === "Broadcast" ? answer.outcomes : answer

/** The inverse of `toReply`. */
export const toAnswer = (command: Command.Command, reply: unknown): Answer => {
  if (command._tag === "Batch") return { _tag: "Batch", outcomes: reply as Outcomes["outcomes"] }
  return "key" in command ? (reply as Outcome) : { _tag: "Broadcast", outcomes: reply as ByServer["outcomes"] }
}

/** The keyed commands in a command: those of a batch, the command itself, or none for a broadcast. */
export const commandsOf = (command: Command.Command): ReadonlyArray<Command.Keyed> =>
  command._tag === "Batch" ? command.commands : "key" in command ? [command] : []

/** The outcomes in an answer. If the whole call failed, its error is the only outcome. */
export const outcomesOf = (answer: Answer): ReadonlyArray<Outcome> =>
  answer._tag === "Batch" ? answer.outcomes : answer._tag === "Broadcast" ? [...answer.outcomes.values()] : [answer]

export const isUnsupported = (outcome: Outcome): boolean =>
  outcome._tag === "MemcachedError" && outcome.reason._tag === "Unsupported"

const VALUE_ERRORS: ReadonlySet<string> = new Set(["ValueTooLarge", "InvalidArgument", "CodecError"])

/** Whether a write failed because of its value, and not because of the server or the connection. */
export const isValueRejected = (error: MemcachedError): boolean => VALUE_ERRORS.has(error.reason._tag)

/**
 * Whether the cache cannot serve a call now, whatever its key and value. That includes a server or proxy that answers
 * only with an error, as twemproxy does for a dead backend.
 */
export const isUnavailable = (error: MemcachedError): boolean =>
  isUnreachable(error) || error.reason._tag === "ServerError" || error.reason._tag === "ProtocolError"
