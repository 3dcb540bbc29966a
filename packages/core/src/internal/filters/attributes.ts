/** The attributes that spans and metrics share, by OpenTelemetry's database conventions. */
import type * as Command from "../../Command.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { isStoreMode } from "./guards.ts"

const NAMES = {
  Gets: "gets",
  GetAndTouch: "gat",
  Lease: "lease",
  Getv: "getv",
  Upsert: "upsert",
  Delete: "delete",
  Touch: "touch",
  MarkStale: "mark_stale",
  Locate: "locate",
  Scan: "scan",
  Stats: "stats",
  Version: "version",
  FlushAll: "flush_all",
  Health: "health"
}

/** A command's operation name. Telemetry runs before the argument checks, so the command may be malformed. */
export const operationOf = (command: Command.Command): string => {
  switch (command._tag) {
    case "Get":
      return "get"
    case "Store":
      if (command.token !== undefined) return "cas"
      return isStoreMode(command.mode) ? command.mode : "store"
    case "Count":
      return command.direction === "decr" ? "decr" : "incr"
    case "Batch": {
      const { commands } = command
      const first = commands[0] && operationOf(commands[0])
      if (first === undefined || commands.some((each) => operationOf(each) !== first)) return "BATCH"
      return commands.length === 1 ? first : `BATCH ${first}`
    }
    default:
      return NAMES[command._tag]
  }
}

type Attributes = ReadonlyArray<readonly [name: string, value: string | number]>

const attributesByServer = new BoundedMap<string, Attributes>(1000)

/** `server` is "host:port", or the path of a unix socket. */
export const serverAttributes = (server: string): Attributes => {
  const known = attributesByServer.get(server)
  if (known !== undefined) return known
  const [, host = server, port] = /^\[?(.+?)\]?:(\d+)$/.exec(server) ?? []
  const attributes: Attributes = [
    ["server.address", host],
    ...(port === undefined ? [] : [["server.port", Number(port)] as const])
  ]
  attributesByServer.set(server, attributes)
  return attributes
}
