/**
 * All servers as one `Path`. A key's server is picked when its command is submitted, so a retry picks again. A server
 * that fails affects only its own keys.
 *
 * This file routes single commands, batches and broadcasts. `serverList.ts` holds the servers and maps keys to them,
 * `listUpdates.ts` keeps that list current, and `discovery.ts` polls a configuration endpoint for it.
 */
import type { Stream } from "effect/Stream"
import type * as Command from "../../Command.ts"
import { isUnreachable, type MemcachedError } from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import { type Call, ChildCall, noTiming, type Timing } from "../backend/call.ts"
import { deleteOf } from "../backend/commands.ts"
import { gather } from "../backend/gather.ts"
import type { Path } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { type Routing, routingOf } from "../backend/routing.ts"
import { MAX_UNSLICED_READS } from "../backend/slices.ts"
import type { BatchReader } from "../sequencing/batchReader.ts"
import type { Server } from "../server/server.ts"
import type { ServerList } from "./serverList.ts"

/** Lists the keys that start with `prefix` on all servers, with the prefix removed. */
export type Scan = (prefix: string) => Stream<string, MemcachedError>

const isRead = ({ _tag }: Command.Keyed): boolean => _tag === "Get" || _tag === "Gets" || _tag === "Getv"

export const dispatch = (serverList: ServerList, scan: Scan): Path => {
  /**
   * Any server may have stood in for an ejected one, and would serve its old item at the next ejection. So a command of
   * an invalidation goes to its key's own server, even while that is ejected, and all others that are up drop the key.
   * A tag's new generation is written to them instead, since it tells when the tag was invalidated.
   */
  const submitToAll = (
    command: Exclude<Command.Keyed, Command.Locate | Command.Scan>,
    routing: Routing,
    call: Call
  ): void => {
    const own = serverList.ownRoute(command.key)
    if (own._tag === "MemcachedError") return call.settle(own, noTiming)
    const forOthers = routing.purpose === "invalidate tags" ? command : deleteOf(command.key)
    const onOwnAnswer = (answer: Answer, timing: Timing): void => {
      // Otherwise every retry during an outage would remove what the stand-ins have cached meanwhile.
      if (answer._tag === "MemcachedError" && routing.sparesStandIns) return call.settle(answer, timing)
      const others = serverList.servers.filter((server) => server !== own && server.unavailableError === undefined)
      gather(
        call.rootCall,
        others,
        (server, part) => server.submit(forOthers, part),
        (outcomes) => {
          // A server that answers with an error is never ejected, so waiting for it could last for ever.
          for (const each of outcomes)
            if (each._tag === "MemcachedError" && isUnreachable(each)) routing.standInError = each
          call.settle(answer, timing)
        }
      )
    }
    own.submit(command, new ChildCall(call.rootCall, onOwnAnswer))
  }

  const submitOne = (command: Command.Keyed, call: Call, readers?: Map<Server, BatchReader>): void => {
    if (command._tag === "Scan") return call.settle({ _tag: "Scanned", endings: scan(command.key) }, noTiming)
    const routing = serverList.ejectsServers ? routingOf(call) : undefined
    if (routing !== undefined && command._tag !== "Locate") {
      if (routing.purpose !== "overwrite") return submitToAll(command, routing, call)
      routing.hasUsedStandIn ||= serverList.route(command.key) !== serverList.ownRoute(command.key)
    }
    const server = serverList.route(command.key)
    if (server._tag === "MemcachedError") call.settle(server, noTiming)
    else if (command._tag === "Locate") call.settle({ _tag: "Text", text: server.name }, noTiming)
    else if (readers === undefined) server.submit(command, call)
    else {
      let reader = readers.get(server)
      if (reader === undefined) readers.set(server, (reader = server.openBatchReader()))
      reader.submit(command, call)
    }
  }

  const batch = ({ commands }: Command.Batch, call: Call): void => {
    // A `BatchReader` holds commands back so that other calls can pass. Writes must keep their order, so they get none.
    const readers =
      commands.length > MAX_UNSLICED_READS && commands.every(isRead) ? new Map<Server, BatchReader>() : undefined
    gather(
      call.rootCall,
      commands,
      (command, part) => submitOne(command, part, readers),
      (outcomes, timing) => call.settle({ _tag: "Batch", outcomes }, timing)
    )
  }

  const broadcast = (command: Command.Broadcast, call: Call): void => {
    const { servers, noServersError } = serverList
    if (noServersError !== undefined) return call.settle(noServersError, noTiming)
    const submit = (server: Server, part: Call): void =>
      command._tag === "Health"
        ? part.settle(server.unavailableError ?? Replies.done, noTiming)
        : server.submit(command, part)
    gather(call.rootCall, servers, submit, (all, timing) => {
      const outcomes = new Map(servers.map(({ name }, index) => [name, all[index]!]))
      call.settle({ _tag: "Broadcast", outcomes }, timing)
    })
  }

  return {
    isOpaque: false,
    submit: (command, call) => {
      if (command._tag === "Batch") batch(command, call)
      else if ("key" in command) submitOne(command, call)
      else broadcast(command, call)
    }
  }
}
