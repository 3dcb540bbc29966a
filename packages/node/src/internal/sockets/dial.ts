/**
 * Opens a socket to a server, plain or with TLS. The host name is resolved again for every connection, and the
 * certificate is checked against the name, not the IP address.
 *
 * `resolve.ts` lists the addresses to try, `happyEyeballs.ts` connects to the first that accepts, and `socket.ts` wraps
 * the connection as an Effect `Socket`. `bytes.ts` allocates the values that are read from it.
 */
import type { Address } from "@effect-memcached/core/Cluster"
import type { MemcachedError } from "@effect-memcached/core/MemcachedError"
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Socket } from "effect/socket/Socket"
import * as Net from "node:net"
import * as Tls from "node:tls"
import { isDiscovered } from "../dns/records.ts"
import { invalid } from "../support/invalid.ts"
import type { Resolve, Target } from "./resolve.ts"
import * as ReusingSocket from "./socket.ts"

const KEEP_ALIVE_MILLIS = 30_000

type Dial = (address: Address) => Effect.Effect<Socket>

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

/** `tls.secureContext` must be set, or Node would parse the certificates again for every connection. */
const dialWith =
  (resolve: Resolve, tls: Tls.ConnectionOptions | undefined): Dial =>
  (address) => {
    // `tls` may also hold TCP options, such as `localAddress`, but it must not change the destination.
    // Half open, because a socket that has begun to close by itself can no longer be reset.
    const toAttempt = (target: Target) => (onread: Net.OnReadOpts | undefined) =>
      Net.connect({ ...tls, path: undefined, ...target, onread, allowHalfOpen: true } as Net.NetConnectOpts)
        .setNoDelay(true)
        .setKeepAlive(true, KEEP_ALIVE_MILLIS)
    const attempts = Effect.map(resolve(address), Arr.map(toAttempt))
    const isUnixSocket = address.port === 0
    const host = isDiscovered(address) ? address.certifiedName : address.host
    // Node sends SNI only when asked to, and SNI cannot carry an address.
    const sni = Net.isIP(host) === 0 ? { servername: host } : {}
    const settings = isUnixSocket ? { ...tls } : { ...sni, ...tls, host }
    const secure = tls && ((socket: Net.Socket) => Tls.connect({ ...settings, socket }))
    return Effect.sync(() => ReusingSocket.make({ attempts, secure, explain }))
  }

/** Reads the keys and certificates once, so that bad ones fail the layer instead of every call. */
export const makeDial = (
  tls: boolean | Tls.ConnectionOptions,
  resolve: Resolve
): Effect.Effect<Dial, MemcachedError> => {
  if (tls === false) return Effect.succeed(dialWith(resolve, undefined))
  if (tls !== true && !Predicate.isObject(tls as unknown))
    return Effect.fail(invalid("`tls` must be true, false or Node's TLS options."))
  const options = tls === true ? {} : tls
  return Effect.try({
    try: () =>
      dialWith(resolve, { ...options, secureContext: options.secureContext ?? Tls.createSecureContext(options) }),
    catch: (cause) => invalid("`tls` holds a key, certificate or setting that Node cannot use.", cause)
  })
}
