/**
 * The `Backend` that talks to real servers. Applications use a platform's layer, such as `NodeMemcached.layer`; this
 * module is for writing one.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Result from "effect/Result"
import * as Scope from "effect/Scope"
import type { Socket } from "effect/socket/Socket"
import * as Stream from "effect/Stream"
import type * as Backend from "./Backend.ts"
import { toService } from "./internal/backend/adapters.ts"
import { byIpAddress, poll } from "./internal/cluster/discovery.ts"
import { dispatch } from "./internal/cluster/dispatch.ts"
import { followUpdates } from "./internal/cluster/listUpdates.ts"
import { ServerList, nameOf } from "./internal/cluster/serverList.ts"
import { makeScan } from "./internal/scan/scan.ts"
import { Server } from "./internal/server/server.ts"
import * as Arguments from "./internal/support/arguments.ts"
import { type Bytes, standardBytes } from "./internal/support/bytes.ts"
import { DEFAULT_PENDING_BYTES } from "./internal/support/limits.ts"
import * as MemcachedError from "./MemcachedError.ts"

export type { Bytes } from "./internal/support/bytes.ts"

/** One server. For a unix socket, `host` is the path and `port` is 0. */
export interface Address {
  readonly host: string
  readonly port: number
  readonly weight: number
  /** Hashed instead of the host and port when keys are assigned to servers. Default: none. */
  readonly name?: string | undefined
}

/** Takes the servers, and returns a function from a key to its server's index. Never called for a single server. */
export type Distribution = (servers: ReadonlyArray<Address>) => (key: string) => number

/** Where the server list comes from. An empty list, or a source that fails, leaves the last good list in place. */
export type Source =
  | { readonly _tag: "Fixed"; readonly servers: ReadonlyArray<Address> }
  | { readonly _tag: "Stream"; readonly lists: Stream.Stream<ReadonlyArray<Address>, unknown> }
  | {
      readonly _tag: "Discovery"
      readonly endpoint: Address
      readonly interval?: Duration.Input | undefined
      /** With `"address"`, the distribution gets each node's IP address as its `host`. Default `"name"`. */
      readonly placeBy?: "name" | "address" | undefined
    }

/** How to talk to the servers, on any platform. */
export interface Settings {
  /** Default `"auto"`: meta where the server has it, else text. SASL needs `"binary"`. */
  readonly protocol?: "auto" | "meta" | "text" | "binary" | undefined
  /** How long a call waits while its connection makes no progress. Default 1 second; a bare number is milliseconds. */
  readonly timeout?: Duration.Input | undefined
  /** Sent by SASL PLAIN on the binary protocol, else as `memcached -Y` expects. Readable on the wire without TLS. */
  readonly auth?: { readonly username: string; readonly password: Redacted.Redacted<string> } | undefined
  /** Commands that may wait for one server before calls fail with `Overloaded`. Default 250,000. */
  readonly maxPendingCalls?: number | undefined
  /** The same limit for the values of waiting writes, where text counts by its length. Default 128 MiB. */
  readonly maxPendingBytes?: number | undefined
  /** Failed connections and timeouts in a row that mark a server down. Default 3. */
  readonly failureThreshold?: number | undefined
  /** Moves a down server's keys to the others. Default false, because it serves old values when the server returns. */
  readonly ejectFailedServers?: boolean | undefined
}

/** What a platform supplies, beside the user's settings. */
export interface Options extends Settings, Pick<Backend.FilterOptions, "maxItemSize"> {
  readonly source: Source
  /**
   * Called for every connection. The socket may reuse a chunk's memory once the next pull has begun. On a `CloseEvent`
   * with the code 4000 it should reset the connection, or writes that have timed out can still arrive.
   */
  readonly dial: (address: Address) => Effect.Effect<Socket>
  readonly distribution: Distribution
  /**
   * True if `dial` returns TLS sockets, on which memcached needs a no-op after a large write. Default: what the server
   * reports.
   */
  readonly isEncrypted?: boolean | undefined
  /** Default: the standard `TextEncoder`, `TextDecoder` and `Uint8Array`, which are slower than Node's `Buffer`. */
  readonly bytes?: Bytes | undefined
}

const checkAuth = ({ auth, protocol }: Settings): Effect.Effect<Settings["auth"], MemcachedError.MemcachedError> => {
  if (auth === undefined) return Effect.succeed(undefined)
  // The text form separates the two with a space, and SASL with a NUL.
  const separator = protocol === "binary" ? /\p{Cc}/u : /[\p{Cc} ]/u
  if (typeof auth?.username !== "string" || auth.username === "" || separator.test(auth.username)) {
    return Effect.fail(
      Arguments.invalid("auth.username", "a name without spaces or control characters", auth?.username)
    )
  }
  const password: unknown = Redacted.isRedacted(auth.password) ? Redacted.value(auth.password) : undefined
  return typeof password === "string" && !/\p{Cc}/u.test(password)
    ? Effect.succeed(auth)
    : Effect.fail(
        MemcachedError.make("InvalidArgument", "`auth.password` must be a Redacted string without control characters.")
      )
}

/**
 * Builds the backend. Fails only for bad options. It does not check commands or keys, so always wrap it in
 * `Backend.withFilters`.
 */
export const make = Effect.fnUntraced(function* (
  options: Options
): Effect.fn.Return<Backend.Service, MemcachedError.MemcachedError, Scope.Scope> {
  const { dial, source } = options
  const placeBy = yield* Arguments.oneOf(
    "discovery.placeBy",
    (source._tag === "Discovery" ? source.placeBy : undefined) ?? "name",
    ["name", "address"]
  )
  const settings = {
    protocol: yield* Arguments.oneOf("protocol", options.protocol ?? "auto", ["auto", "meta", "text", "binary"]),
    timeoutMillis: yield* Arguments.positiveMillis("timeout", options.timeout ?? Duration.seconds(1)),
    auth: yield* checkAuth(options),
    isEncrypted: options.isEncrypted === true,
    bytes: options.bytes ?? standardBytes,
    maxItemSize: yield* Arguments.itemSize(options.maxItemSize),
    maxPendingCalls: yield* Arguments.integer("maxPendingCalls", options.maxPendingCalls ?? 250_000, 1),
    maxPendingBytes: yield* Arguments.integer("maxPendingBytes", options.maxPendingBytes ?? DEFAULT_PENDING_BYTES, 1),
    failureThreshold: yield* Arguments.integer("failureThreshold", options.failureThreshold ?? 3, 1)
  }
  const optionsFor = (address: Address) => ({
    ...settings,
    name: nameOf(address),
    dial: Effect.suspend(() => dial(address))
  })

  let isClosing = false
  const serverList = new ServerList(
    {
      distribution: placeBy === "address" ? byIpAddress(options.distribution) : options.distribution,
      ejectFailedServers: yield* Arguments.flag("ejectFailedServers", options.ejectFailedServers ?? false),
      open: (address, onHealthChange) =>
        Server.make({ ...optionsFor(address), onHealthChange, isClientClosing: () => isClosing })
    },
    yield* Scope.fork(yield* Effect.scope, "parallel")
  )
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      isClosing = true
      serverList.markClosed()
    })
  )

  if (source._tag === "Fixed") {
    if (source.servers.length === 0) return yield* MemcachedError.make("InvalidArgument", "`servers` names no server.")
    yield* serverList.update(source.servers)
  } else if (source._tag === "Stream") {
    yield* followUpdates(serverList, Stream.map(source.lists, Result.succeed), settings.timeoutMillis)
  } else {
    const interval = yield* Arguments.positiveMillis("discovery.interval", source.interval ?? Duration.minutes(1))
    yield* followUpdates(serverList, poll(optionsFor(source.endpoint), interval), settings.timeoutMillis)
  }
  return toService(dispatch(serverList, yield* makeScan(serverList, optionsFor)))
})
