/** Backends that each break one promise, to show that the check notices. */
import { type Backend, type Command, MemcachedError, type Reply } from "@effect-memcached/core"
import { Effect } from "effect"
import type { Mix } from "./calls.ts"

type Execute = (command: Command.Command) => Effect.Effect<unknown, MemcachedError.MemcachedError>

const breaking = (mix: Mix, make: (execute: Execute) => Execute) => ({
  mixes: [mix],
  // Loads without leases can explain many wrong results away, so such a fault would take long to show.
  isMetaOnly: mix !== "text" && mix !== "counter",
  filter: (backend: Backend.Service) => ({ execute: make((command) => backend.execute(command)) }) as Backend.Service
})

const isLoaded = (command: Command.Command): command is Command.Store =>
  command._tag === "Store" && /^loaded\d+$/.test(Buffer.from(command.value).toString())

const withoutLease = (command: Command.Store): Command.Store => ({
  ...command,
  mode: command.token === undefined ? command.mode : "add",
  token: undefined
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

  "stores a loaded value after its lease was deleted": breaking(
    "loaded versions",
    (execute) => (command) => execute(isLoaded(command) ? withoutLease(command) : command)
  ),

  "stores a batch's values after their leases were deleted": breaking(
    "often absent text",
    (execute) => (command) =>
      execute(
        command._tag === "Batch"
          ? { ...command, commands: command.commands.map((each) => (isLoaded(each) ? withoutLease(each) : each)) }
          : command
      )
  ),

  "keeps a lease that an increment would end": breaking(
    "often absent counter",
    (execute) => (command) =>
      command._tag === "Delete" && command.token !== undefined ? Effect.succeed({ _tag: "Done" }) : execute(command)
  ),

  "keeps a lease that an append would end": breaking(
    "often absent text",
    (execute) => (command) =>
      command._tag === "Store" && command.mode === "append"
        ? Effect.flatMap(execute({ _tag: "Get", key: command.key }), (read) =>
            (read as Reply.Reply)._tag === "Miss"
              ? Effect.succeed({ _tag: "NotFound", isMiss: true })
              : execute(command)
          )
        : execute(command)
  ),

  "does not mark an item again during its refresh": breaking(
    "often stale text",
    (execute) => (command) =>
      command._tag === "MarkStale"
        ? Effect.flatMap(execute({ _tag: "Gets", key: command.key }), (read) =>
            (read as Reply.Hit).isStale === true ? Effect.succeed({ _tag: "Done" }) : execute(command)
          )
        : execute(command)
  )
}
