/** The `tls` option: its checks, and the name that a server's certificate must have. */
import type { Address } from "@effect-memcached/core/Cluster"
import type { MemcachedError } from "@effect-memcached/core/MemcachedError"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Net from "node:net"
import * as Tls from "node:tls"
import type { Options } from "../../NodeMemcached.ts"
import { isDiscovered } from "../dns/records.ts"
import { invalid } from "../support/invalid.ts"

/** Gives the TLS options for one connection, or undefined for a plain one. */
export type TlsSource = Effect.Effect<Tls.ConnectionOptions | undefined, Error>

/** Sets `secureContext`, or Node would parse the certificates again for every connection. */
const withContext = (options: Tls.ConnectionOptions): Effect.Effect<Tls.ConnectionOptions, MemcachedError> =>
  Effect.try({
    try: () => ({ ...options, secureContext: options.secureContext ?? Tls.createSecureContext(options) }),
    catch: (cause) => invalid("`tls` holds a key, certificate or setting that Node cannot use.", cause)
  })

const describe = (thrown: unknown): string =>
  (thrown instanceof Error ? thrown.message : String(thrown)).replace(/\.$/, "")

/** Whatever goes wrong fails this one connection, and never makes it a plain one. */
const fromEffect = (effect: Effect.Effect<unknown, unknown>): TlsSource =>
  effect.pipe(
    Effect.flatMap((options) =>
      Predicate.isObject(options)
        ? Effect.mapError(withContext(options), ({ reason }) => new Error(reason.message, { cause: reason.cause }))
        : Effect.fail(new Error("it must give Node's TLS options, such as {}"))
    ),
    Effect.catchCause((cause) => {
      const thrown = Cause.squash(cause)
      return Effect.fail(new Error(`the \`tls\` Effect failed: ${describe(thrown)}`, { cause: thrown }))
    })
  )

/** Fixed keys and certificates are read once, so that bad ones fail the layer instead of every call. */
export const makeTlsSource = (tls: NonNullable<Options["tls"]>): Effect.Effect<TlsSource, MemcachedError> => {
  if (tls === false) return Effect.succeed(Effect.undefined)
  if (Effect.isEffect(tls)) return Effect.succeed(fromEffect(tls as Effect.Effect<unknown, unknown>))
  return tls === true || Predicate.isObject(tls as unknown)
    ? Effect.map(withContext(tls === true ? {} : (tls as Tls.ConnectionOptions)), Effect.succeed)
    : Effect.fail(invalid("`tls` must be true, false, Node's TLS options or an Effect that gives them."))
}

const withoutFinalDot = (name: string): string => name.replace(/\.$/, "")

const hostOf = (address: Address, options: Tls.ConnectionOptions): string => {
  if (address.port === 0) return options.host ?? "localhost"
  return withoutFinalDot(isDiscovered(address) ? address.certifiedName : address.host)
}

/**
 * Starts TLS on a connected socket. The name to certify is not left to the runtime: over an existing socket, Bun 1.3
 * takes it to be `localhost` when there is no SNI, and Bun 1.2 checks none.
 */
export const startTls = (socket: Net.Socket, address: Address, options: Tls.ConnectionOptions): Net.Socket => {
  const host = hostOf(address, options)
  // Node sends SNI only when asked to, and SNI cannot carry an address.
  const servername = withoutFinalDot(options.servername ?? (address.port !== 0 && Net.isIP(host) === 0 ? host : ""))
  let isChecked = false
  const checkServerIdentity = (_: string, certificate: Tls.PeerCertificate): Error | undefined => {
    isChecked = true
    return (options.checkServerIdentity ?? Tls.checkServerIdentity)(servername || host, certificate)
  }
  const secure = Tls.connect({ ...options, host, servername: servername || undefined, checkServerIdentity, socket })
  return secure.once("secureConnect", () => {
    const verifies = options.rejectUnauthorized ?? process.env["NODE_TLS_REJECT_UNAUTHORIZED"] !== "0"
    if (isChecked || !verifies || secure.isSessionReused()) return
    const error = checkServerIdentity(host, secure.getPeerCertificate())
    if (error !== undefined) secure.destroy(error)
  })
}
