import * as Effect from "effect/Effect"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Waiter } from "../connection/calls.ts"
import * as Replies from "../replies.ts"
import type { Members } from "./members.ts"
import { abandon, gather, One } from "./waiters.ts"

/** Sends each command to its server or servers. The server is picked when the effect runs, so a retry picks afresh. */
export const dispatch = (members: Members): ((command: Command.Command) => Effect.Effect<unknown, MemcachedError>) => {
  const submit = (command: Command.Keyed, waiter: Waiter, index: number): void => {
    const server = members.route(command.key)
    if ("_tag" in server) waiter.settle(server, index)
    else if (command._tag === "Locate") waiter.settle({ _tag: "Text", text: server.name }, index)
    else server.submit(command, waiter, index)
  }

  const broadcast = (command: Command.Broadcast): Effect.Effect<unknown, MemcachedError> =>
    Effect.suspend(() => {
      const { servers, vacancy } = members
      if (vacancy !== undefined) return Effect.fail(vacancy)
      const outcomes = gather(servers, (server, waiter, index) =>
        command._tag === "Health"
          ? waiter.settle(server.refusal ?? Replies.done, index)
          : server.submit(command, waiter, index)
      )
      return Effect.map(outcomes, (all) => new Map(servers.map((server, index) => [server.name, all[index]])))
    })

  return (command) => {
    if (command._tag === "Batch") return gather(command.commands, submit)
    if (!("key" in command)) return broadcast(command)
    return Effect.callback<unknown, MemcachedError>((resume) => {
      const waiter = new One(resume)
      submit(command, waiter, 0)
      return abandon(waiter)
    })
  }
}
