/** A connection without a pipeline, which waits for each reply in turn. The handshake, discovery and scans use it. */
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type { Scope } from "effect/Scope"
import type { Socket } from "effect/socket/Socket"
import * as Channel from "../connection/channel.ts"
import { BinaryProtocol } from "../protocol/binary.ts"
import { connectionFault, type Fault, isFault } from "../protocol/fault.ts"
import { Input } from "../protocol/input.ts"
import { Output } from "../protocol/output.ts"
import { expiredWrite, type Protocol, type Request } from "../protocol/protocol.ts"
import { TextProtocol } from "../protocol/text.ts"
import type { Bytes } from "../support/bytes.ts"
import { failAfter } from "../support/timeout.ts"

export interface ConnectOptions {
  readonly dial: Effect.Effect<Socket>
  readonly protocol: "auto" | "meta" | "text" | "binary"
  readonly auth: { readonly username: string; readonly password: Redacted.Redacted<string> } | undefined
  readonly maxItemSize: number
  readonly timeoutMillis: number
  readonly isEncrypted: boolean
  readonly bytes: Bytes
}

export interface SerialConnection {
  readonly channel: Channel.Channel
  readonly protocol: Protocol
  readonly input: Input
}

/** Long enough for a DNS retry, which comes after five seconds. */
const CONNECT_MILLIS = 10_000

export const withConnectTimeout = <A, R>(
  connecting: Effect.Effect<A, Fault, R>,
  { timeoutMillis }: ConnectOptions
): Effect.Effect<A, Fault, R> => {
  const millis = Math.max(CONNECT_MILLIS, timeoutMillis)
  return failAfter(connecting, millis, () =>
    connectionFault("Timeout", `No connection came about in ${millis} ms. Check the server, its address and \`tls\`.`)
  )
}

/** Encoding needs the time only for an expiry in the future, and no request here has one. */
const noTime = (): number => 0

/** A string is sent verbatim. */
export const send = (
  { channel, protocol }: SerialConnection,
  ...requests: ReadonlyArray<Request | string>
): Effect.Effect<void, Fault> =>
  Effect.suspend(() => {
    const output = new Output()
    for (const request of requests) {
      if (typeof request === "string") output.text(request)
      else protocol.encode(request, output, noTime)
    }
    return channel.write(output.take())
  })

/** Returns a fault as a result, unless it leaves the stream out of sync. Then it fails with it. */
export const receive = <A extends { readonly _tag: string }>(
  { channel, input }: SerialConnection,
  decode: () => A | Fault | undefined
): Effect.Effect<A | Fault, Fault> =>
  Effect.flatMap(Channel.receive(channel, input, decode), (outcome) =>
    isFault(outcome) && !outcome.inSync ? Effect.fail(outcome) : Effect.succeed(outcome)
  )

export const receiveReply = (connection: SerialConnection, request: Request) =>
  receive(connection, () => connection.protocol.decode(request, connection.input))

export const roundTrip = (connection: SerialConnection, request: Request) =>
  Effect.andThen(send(connection, request), receiveReply(connection, request))

const authenticate = Effect.fnUntraced(function* (
  connection: SerialConnection,
  auth: NonNullable<ConnectOptions["auth"]>
) {
  const { channel, input, protocol } = connection
  const password = Redacted.value(auth.password)
  // Text authentication (-Y) is a `set` of the credentials. It expires at once, in case the server just stores it.
  if (!(protocol instanceof BinaryProtocol))
    return void (yield* roundTrip(connection, expiredWrite("effect-memcached:auth", `${auth.username} ${password}`)))
  const output = new Output()
  protocol.encodeSaslPlain(output, auth.username, password)
  yield* channel.write(output.take())
  const outcome = yield* receive(connection, () => protocol.decodeSaslPlain(input))
  if (outcome._tag === "Fault") return yield* Effect.fail(outcome)
})

/** Opens a socket and authenticates. */
export const connect = Effect.fnUntraced(function* (
  options: ConnectOptions
): Effect.fn.Return<SerialConnection, Fault, Scope> {
  const connection: SerialConnection = {
    channel: yield* Effect.mapError(Channel.open(options.dial), (fault) => ({ ...fault, uncertain: false })),
    protocol: options.protocol === "binary" ? new BinaryProtocol() : new TextProtocol(),
    input: new Input(options.maxItemSize)
  }
  if (options.auth !== undefined) yield* authenticate(connection, options.auth)
  return connection
})
