/** Backends that each break one promise, to show that the check notices. */
import { type Backend, type Command, MemcachedError } from "@effect-memcached/core"
import { Effect } from "effect"
import type { Mix } from "./calls.ts"

type Execute = (command: Command.Command) => Effect.Effect<unknown, MemcachedError.MemcachedError>

const breaking = (mix: Mix, make: (execute: Execute) => Execute) => ({
  mixes: [mix],
  filter: (backend: Backend.Service) => ({ execute: make((command) => backend.execute(command)) }) as Backend.Service
})

export const broken = {
  "writes without looking at the token": breaking(
    "text",
    (execute) => (command) => execute(command._tag === "Store" ? { ...command, token: undefined } : command)
  ),

  "repeats an increment that may have applied": breaking(
    "counter",
    (execute) => (command) =>
      command._tag === "Count"
        ? Effect.catchIf(
            execute(command),
            (error) => error.mayHaveApplied,
            () => Effect.delay(execute(command), 20)
          )
        : execute(command)
  ),

  "says of every failed write that it did nothing": breaking(
    "text",
    (execute) => (command) =>
      Effect.mapError(execute(command), ({ reason }) => MemcachedError.make(reason._tag, reason.message))
  ),

  "answers a get from an earlier one": breaking("text", (execute) => {
    let last: { readonly key: string; readonly reply: unknown } | undefined
    return (command) => {
      if (command._tag !== "Get") return execute(command)
      if (last?.key === command.key) return Effect.delay(Effect.succeed(last.reply), 0)
      return Effect.tap(execute(command), (reply) => Effect.sync(() => (last = { key: command.key, reply })))
    }
  }),

  "stores a loaded value after its lease was deleted": breaking("loaded versions", (execute) => (command) => {
    if (command._tag !== "Store" || !/^loaded\d+$/.test(Buffer.from(command.value).toString())) return execute(command)
    return execute({ ...command, mode: command.token === undefined ? command.mode : "add", token: undefined })
  })
}
