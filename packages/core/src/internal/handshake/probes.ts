/** The probes of the handshake. None changes an item, or sends a value that a server could parse as a command. */
import * as Effect from "effect/Effect"
import type { CasToken } from "../../CasToken.ts"
import type { Feature } from "../protocol/capabilities.ts"
import { errorLine } from "../protocol/errorLine.ts"
import type { Fault } from "../protocol/fault.ts"
import { expiredWrite, type Request } from "../protocol/protocol.ts"
import { receiveReply, roundTrip, type SerialConnection, receive, send } from "./serialConnection.ts"

export interface ServerInfo {
  readonly _tag: "ServerInfo"
  readonly version: string | undefined
  /** Undefined unless `stats settings` gave memcached's reply. mcrouter, Dragonfly and ElastiCache Serverless don't. */
  readonly settings: ReadonlyMap<string, string> | undefined
  /** What Twemcache reports in place of an item size limit. */
  readonly slabSize: number | undefined
}

export type ProbeResult = { readonly _tag: "Supported" | "Unsupported" }

const supported: ProbeResult = { _tag: "Supported" }
const unsupported: ProbeResult = { _tag: "Unsupported" }

const VERSION: Request = { _tag: "Version" }
const SETTINGS: Request = { _tag: "Stats", args: "settings" }

/** These commands have no key, so a proxy needs no backend and no route to answer them. */
export const fetchServerInfo = Effect.fnUntraced(function* (
  connection: SerialConnection
): Effect.fn.Return<ServerInfo, Fault> {
  yield* send(connection, VERSION, SETTINGS)
  const version = yield* receiveReply(connection, VERSION)
  const stats = yield* receiveReply(connection, SETTINGS)
  return {
    _tag: "ServerInfo",
    version: version._tag === "Text" ? version.text : undefined,
    settings: stats._tag === "Stats" && stats.entries.has("item_size_max") ? stats.entries : undefined,
    slabSize: (stats._tag === "Stats" && Number(stats.entries.get("slab_size"))) || undefined
  }
})

/** Sends a raw line. `errorLine` needs a request, and with `SETTINGS` it reports a rejection as `Unsupported`. */
const askLine = (connection: SerialConnection, command: string, answers: ReadonlyArray<string>) =>
  Effect.andThen(
    send(connection, `${command}\r\n`),
    receive(connection, () => {
      const line = connection.input.line()
      return line && (answers.some((answer) => line.accept(answer)) ? supported : errorLine(SETTINGS, line))
    })
  )

/**
 * Sends the flags that real calls use, because Dragonfly has meta commands but rejects some of their flags. `b` is a
 * version check: memcached before 1.6.10 rejects it, and would misread our writes because its `ms` syntax differs.
 */
export const probeMeta = (key: string) =>
  Effect.fnUntraced(function* (connection: SerialConnection): Effect.fn.Return<ProbeResult, Fault> {
    let answer = yield* askLine(connection, `mg ${btoa(key)} b f c t s u R1 T1 O0`, ["EN", "HD", "OK"])
    // A `SERVER_ERROR` from a proxy's dead backend says nothing about the protocol. `mn` needs no backend.
    if (answer._tag === "Fault" && answer.reason === "ServerError") answer = yield* askLine(connection, "mn", ["MN"])
    if (answer._tag !== "Fault") return answer
    return answer.reason === "Unsupported" ? unsupported : yield* Effect.fail(answer)
  })

/**
 * The text commands that other servers may lack: Dragonfly has no `cas` or `touch`, twemproxy no `gat`, and Pelikan no
 * `append`, `touch` or `gat`.
 */
export const textProbes = (key: string): Array<[Feature, Request]> => {
  const write = expiredWrite(key, "")
  return [
    ["cas", { ...write, token: "1" as CasToken }],
    ["append", { ...write, mode: "append" }],
    ["touch", { _tag: "Touch", key, lifetime: write.lifetime }],
    ["gat", { _tag: "GetAndTouch", key, lifetime: write.lifetime }]
  ]
}

/**
 * If `roundTrip` returns a `ServerError`, the server understood the command. If it fails with one, the server rejected
 * a write, which puts the connection out of sync.
 */
export const probeCommand =
  (request: Request) =>
  (connection: SerialConnection): Effect.Effect<ProbeResult, Fault> =>
    roundTrip(connection, request).pipe(
      Effect.map((answer) => (answer._tag === "Fault" && answer.reason === "Unsupported" ? unsupported : supported)),
      Effect.catchIf(
        (fault) => fault.reason === "ServerError",
        () => Effect.succeed(unsupported)
      )
    )
