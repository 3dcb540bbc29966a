import * as Effect from "effect/Effect"
import type { Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { type Outcome, toEffect } from "../backend/replies.ts"
import { type Submit, submitOf, withSubmit } from "../direct.ts"

/** TypeScript cannot follow a reply's dependence on its command through a function body, so the one cast is here. */
export const fromFunction = (
  execute: (command: Command.Command) => Effect.Effect<unknown, MemcachedError>
): Service => ({
  execute: execute as Service["execute"]
})

export type Rewrite = (command: Command.Keyed) => Rewritten

type Rewritten = Command.Keyed | MemcachedError

const isCommand = (rewritten: Rewritten): rewritten is Command.Keyed => rewritten._tag !== "MemcachedError"

/** Runs the commands as one batch. An error among them is its own outcome. */
export const executeEach = (
  backend: Service,
  entries: ReadonlyArray<Rewritten>
): Effect.Effect<ReadonlyArray<Outcome>, MemcachedError> => {
  if (entries.every(isCommand)) return backend.execute({ _tag: "Batch", commands: entries })
  return Effect.map(backend.execute({ _tag: "Batch", commands: entries.filter(isCommand) }), (outcomes) => {
    let next = 0
    return entries.map((entry) => (isCommand(entry) ? outcomes[next++]! : entry))
  })
}

/** A filter that replaces or refuses keyed commands, alone or in a batch. */
export const mapCommands = (backend: Service, rewrite: Rewrite): Service => {
  const filtered = fromFunction((command) => {
    if (command._tag === "Batch") return executeEach(backend, command.commands.map(rewrite))
    const rewritten = "key" in command ? rewrite(command) : command
    return rewritten._tag === "MemcachedError" ? Effect.fail(rewritten) : backend.execute(rewritten)
  })
  const next = submitOf(backend)
  if (next === undefined) return filtered
  const submit: Submit = (command, call) => {
    const rewritten = rewrite(command)
    if (isCommand(rewritten)) next(rewritten, call)
    else call.settle(rewritten, 0)
  }
  return withSubmit(filtered, submit)
}

/** A filter that replaces the replies that carry a value, alone or in a batch. */
export const mapValues = (
  backend: Service,
  rewrite: (reply: Reply.Hit | Reply.Versioned) => Effect.Effect<Outcome>
): Service => {
  const each = (outcome: Outcome): Effect.Effect<Outcome> =>
    outcome._tag === "Hit" || outcome._tag === "Versioned" ? rewrite(outcome) : Effect.succeed(outcome)
  return fromFunction((command) => {
    if (command._tag === "Batch") {
      return Effect.flatMap(backend.execute(command), (outcomes) => Effect.forEach(outcomes, each))
    }
    if (!("key" in command)) return backend.execute(command)
    return Effect.flatMap(backend.execute(command), (reply) => Effect.flatMap(each(reply), toEffect))
  })
}
