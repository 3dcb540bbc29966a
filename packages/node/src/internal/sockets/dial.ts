/**
 * Opens a socket to a server, plain or with TLS. The host name is resolved again for every connection, and the
 * certificate is checked against the name, not the IP address.
 *
 * `resolve.ts` lists the addresses to try, `happyEyeballs.ts` connects to the first that accepts, `tls.ts` secures the
 * connection, and `socket.ts` wraps it as an Effect `Socket`. `bytes.ts` allocates the values that are read from it.
 */
import type { Address } from "@effect-memcached/core/Cluster"
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import type { Socket } from "effect/socket/Socket"
import * as Net from "node:net"
import type { Resolve, Target } from "./resolve.ts"
import * as ReusingSocket from "./socket.ts"
import { startTls, type TlsSource } from "./tls.ts"

const KEEP_ALIVE_MILLIS = 30_000

const adviceFor = (code: string): string => {
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|RECORD_LAYER_FAILURE/.test(code))
    return ". The server does not seem to use TLS; leave out `tls`"
  if (/ALERT_.*(CERTIFICATE|UNKNOWN_CA)/.test(code))
    return ". The server wants a client certificate that it trusts; set `tls.cert` and `tls.key`"
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID")
    return ". Connect by a name in the TLS certificate, or set `tls.servername`"
  return /CERT|UNABLE_TO_/.test(code) ? ". The server's TLS certificate is not trusted; check it, or set `tls.ca`" : ""
}

const explain = (error: NodeJS.ErrnoException & { readonly reason?: string }): Error => {
  // An `AggregateError`, for several failed addresses, has no message. OpenSSL's `reason` is clearer than its message.
  const message =
    error instanceof AggregateError
      ? error.errors.map((each: Error) => each.message).join("; ")
      : (error.reason ?? error.message)
  return new Error(message + adviceFor(error.code ?? ""), { cause: error })
}

const connectorFor = Effect.fnUntraced(function* (address: Address, tlsSource: TlsSource, resolve: Resolve) {
  const tls = yield* tlsSource
  // `tls` may also hold TCP options, such as `localAddress`, but it must not change the destination.
  // Half open, because a socket that has begun to close by itself can no longer be reset.
  const toAttempt = (target: Target) => (onread: Net.OnReadOpts | undefined) =>
    Net.connect({ ...tls, path: undefined, ...target, onread, allowHalfOpen: true } as Net.NetConnectOpts)
      .setNoDelay(true)
      .setKeepAlive(true, KEEP_ALIVE_MILLIS)
  return {
    attempts: Arr.map(yield* resolve(address, { ...tls }), toAttempt),
    secure: tls && ((socket: Net.Socket) => startTls(socket, address, tls))
  }
})

export const makeDial =
  (tlsSource: TlsSource, resolve: Resolve) =>
  (address: Address): Effect.Effect<Socket> =>
    Effect.sync(() => ReusingSocket.make(connectorFor(address, tlsSource, resolve), explain))
