/** One dump of a server's keys, on its own connection. It is read without pause, as memcached holds locks meanwhile. */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import {
  connect,
  type ConnectOptions,
  roundTrip,
  send,
  type SerialConnection,
  withConnectTimeout
} from "../handshake/serialConnection.ts"
import { connectionFault, type Fault, refusal } from "../protocol/fault.ts"
import { failAfter } from "../support/timeout.ts"
import { DUMP_COMMAND, type DumpedItem, DumpParser } from "./dumpParser.ts"

/** In multiples of `timeout`. memcached sends nothing while it crawls an empty part of its hash table. */
const MAX_SILENT_TIMEOUTS = 10
/** In multiples of `timeout`. memcached runs one crawl at a time, and starts some by itself. */
const MAX_BUSY_TIMEOUTS = 60
const MAX_PAUSE_MILLIS = 500

/** Read from `stats` just before a dump. */
export interface DumpStatus {
  /** The process id and hash table size, if reported. Dumps that agree in these list their keys in the same order. */
  readonly order: string | undefined
  readonly nowSeconds: number
}

/** Called with the items of each chunk. Returns false to stop the dump and close the connection. */
export type ItemHandler = (items: ReadonlyArray<DumpedItem>, status: DumpStatus) => boolean

const hangUpFault = refusal(
  "Unsupported",
  "The server hangs up when it is asked for its keys, as proxies and binary-only servers do. Scan the servers directly, on text."
)
const proxied = refusal("Unsupported", "This is memcached's proxy, which cannot list keys. Scan the servers behind it.")
const saslFault = refusal("Unsupported", "A scan needs the text protocol, which a server with SASL refuses.")

const withSilenceTimeout = <A>(
  answer: Effect.Effect<A, Fault>,
  { timeoutMillis }: ConnectOptions
): Effect.Effect<A, Fault> => {
  const millis = timeoutMillis * MAX_SILENT_TIMEOUTS
  return failAfter(answer, millis, () =>
    connectionFault(
      "Timeout",
      `The server left a scan unanswered for ${millis} ms. Check the server, or raise \`timeout\`.`
    )
  )
}

const hangUpAsUnsupported = (fault: Fault): Fault =>
  fault.reason === "ConnectionFailed" && fault.uncertain ? hangUpFault : fault

const statsOf = (connection: SerialConnection, args: string, options: ConnectOptions) =>
  Effect.map(withSilenceTimeout(roundTrip(connection, { _tag: "Stats", args }), options), (answer) =>
    answer._tag === "Stats" ? answer.entries : new Map<string, string>()
  )

const statusOf = (connection: SerialConnection, options: ConnectOptions): Effect.Effect<DumpStatus, Fault> =>
  Effect.map(statsOf(connection, "", options), (stats) => ({
    order: stats.has("hash_power_level") ? `${stats.get("pid")} ${stats.get("hash_power_level")}` : undefined,
    nowSeconds: Number(stats.get("time") ?? 0)
  }))

const open = Effect.fnUntraced(function* (options: ConnectOptions): Effect.fn.Return<SerialConnection, Fault, Scope> {
  const isBinary = options.protocol === "binary"
  if (isBinary && options.auth !== undefined) return yield* Effect.fail(saslFault)
  const connection = yield* withConnectTimeout(connect({ ...options, protocol: "text" }), options)
  // Tests the connection, since a later hang-up means `Unsupported` only if it has worked. The line is longer than a
  // binary header, so a binary-only server hangs up instead of waiting for more bytes.
  const firstReply = withSilenceTimeout(
    roundTrip(connection, { _tag: "Get", key: "effect-memcached:scan:probe" }),
    options
  )
  yield* isBinary ? Effect.mapError(firstReply, hangUpAsUnsupported) : firstReply
  return connection
})

const attempt = Effect.fnUntraced(function* (options: ConnectOptions, receive: ItemHandler) {
  const connection = yield* open(options)
  const settings = yield* Effect.mapError(statsOf(connection, "settings", options), hangUpAsUnsupported)
  // The built-in proxy would list its own cache, which is empty.
  if (settings.get("proxy_enabled") === "yes") return yield* Effect.fail(proxied)
  const status = yield* statusOf(connection, options)
  yield* send(connection, DUMP_COMMAND)

  const parser = new DumpParser()
  // Proxies refuse the dump by hanging up. memcached, which has the `lru_crawler` setting, never does.
  const mayRefuse = (): boolean => !parser.hasItems && !settings.has("lru_crawler")
  const pull = Effect.mapError(withSilenceTimeout(connection.channel.pull, options), (fault) =>
    mayRefuse() ? hangUpAsUnsupported(fault) : fault
  )
  while (parser.end === undefined) {
    const items = parser.feed(yield* pull)
    if (items.length > 0 && !receive(items, status)) return "Stopped"
  }
  return parser.end._tag === "Fault" ? yield* Effect.fail(parser.end) : parser.end._tag
}, Effect.scoped)

/** Ends with the dump, or when `receive` returns false. Retries happen only before the first item, so none repeats. */
export const dump = Effect.fnUntraced(function* (
  options: ConnectOptions,
  receive: ItemHandler
): Effect.fn.Return<void, Fault> {
  const limit = options.timeoutMillis * MAX_BUSY_TIMEOUTS
  // Retried once, because a network fault also looks like a refusal.
  const tryDump = Effect.retry(attempt(options, receive), { times: 1, while: (fault) => fault === hangUpFault })
  let waited = 0
  while ((yield* tryDump) === "Busy") {
    if (waited >= limit) {
      const message = `The server's crawler was busy with other work for ${limit} ms. Try later, or raise \`timeout\`.`
      return yield* Effect.fail(refusal("Timeout", message))
    }
    const pause = Math.min(waited + 10, MAX_PAUSE_MILLIS)
    yield* Effect.sleep(pause)
    waited += pause
  }
})

/** The order that a dump would have now. */
export const orderOf = (options: ConnectOptions): Effect.Effect<DumpStatus["order"], Fault> =>
  open(options).pipe(
    Effect.flatMap((connection) => statusOf(connection, options)),
    Effect.map(({ order }) => order),
    Effect.scoped
  )
