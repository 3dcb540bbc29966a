import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"

/** A hit whose value may be text, if its call accepts that. Making text straight from a socket's buffer spares a copy. */
export interface Found extends Omit<Reply.Hit, "value"> {
  readonly value: Command.Payload
}

/** What becomes of one command on one server. */
export type Outcome = Reply.Reply | Found | MemcachedError

/** The answer to a batch, in the order of its commands. */
export interface Outcomes {
  readonly _tag: "Batch"
  readonly outcomes: ReadonlyArray<Outcome>
}

/** The answer to a broadcast, by server. */
export interface ByServer {
  readonly _tag: "Broadcast"
  readonly outcomes: ReadonlyMap<string, Outcome>
}

export type Answer = Outcome | Outcomes | ByServer

export type AnswerTo<C extends Command.Command> = C extends Command.Batch
  ? Outcomes
  : C extends Command.Keyed
    ? OrFound<Reply.To<C>>
    : ByServer

type OrFound<R> = R extends Reply.Hit ? Found : R

/** The public form of an answer that is no error. */
export const toReply = (answer: Answer): unknown =>
  answer._tag === "Batch" || answer._tag === "Broadcast" ? answer.outcomes : answer

export const toAnswer = (command: Command.Command, reply: unknown): Answer => {
  if (command._tag === "Batch") return { _tag: "Batch", outcomes: reply as Outcomes["outcomes"] }
  return "key" in command ? (reply as Outcome) : { _tag: "Broadcast", outcomes: reply as ByServer["outcomes"] }
}

/** The commands on keys that a command stands for. */
export const commandsOf = (command: Command.Command): ReadonlyArray<Command.Keyed> =>
  command._tag === "Batch" ? command.commands : "key" in command ? [command] : []

/** The outcomes in an answer. An error of the whole call is its one outcome. */
export const outcomesOf = (answer: Answer): ReadonlyArray<Outcome> =>
  answer._tag === "Batch" ? answer.outcomes : answer._tag === "Broadcast" ? [...answer.outcomes.values()] : [answer]
