import * as Effect from "effect/Effect"
import type { Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { gather } from "../backend/gather.ts"
import * as Replies from "../backend/replies.ts"
import { type Submit, submitOne, withSubmit } from "../direct.ts"
import { fromFunction } from "../filters/filter.ts"
import type { Members } from "./members.ts"

/** Sends each command to its server or servers. The server is picked when the effect runs, so a retry picks afresh. */
export const dispatch = (members: Members): Service => {
  const submit: Submit = (command, call) => {
    const server = members.route(command.key)
    if ("_tag" in server) call.settle(server, 0)
    else if (command._tag === "Locate") call.settle({ _tag: "Text", text: server.name }, 0)
    else server.submit(command, call)
  }

  const broadcast = (command: Command.Broadcast): Effect.Effect<unknown, MemcachedError> =>
    Effect.suspend(() => {
      const { servers, vacancy } = members
      if (vacancy !== undefined) return Effect.fail(vacancy)
      const outcomes = gather(servers, (server, call) =>
        command._tag === "Health" ? call.settle(server.refusal ?? Replies.done, 0) : server.submit(command, call)
      )
      return Effect.map(outcomes, (all) => new Map(servers.map((server, index) => [server.name, all[index]])))
    })

  const backend = fromFunction((command) => {
    if (command._tag === "Batch") return gather(command.commands, submit)
    if (!("key" in command)) return broadcast(command)
    return Effect.callback<unknown, MemcachedError>((resume) => submitOne(submit, command, resume, Effect.succeed))
  })
  return withSubmit(backend, submit)
}
