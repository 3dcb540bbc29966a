import type { Address } from "@effect-memcached/core/Cluster"
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import { isIP } from "node:net"
import { type LookupSettings, makeLookup } from "../dns/lookup.ts"
import { isDiscovered } from "../dns/records.ts"

/** Exactly one address, as Node's sockets take it. An `Address` with port 0 is a unix socket's path. */
export type Target = { readonly path: string } | { readonly host: string; readonly port: number }

/** Resolves a server to its current addresses, in the order in which to try them. */
export type Resolve = (
  address: Address,
  settings: LookupSettings
) => Effect.Effect<Arr.NonEmptyReadonlyArray<Target>, Error>

/** Splits addresses into the IP family that the resolver listed first, and the other family. */
const byFamily = (ips: Arr.NonEmptyReadonlyArray<string>) =>
  [ips.filter((ip) => isIP(ip) === isIP(ips[0])), ips.filter((ip) => isIP(ip) !== isIP(ips[0]))] as const

/** Interleaves IPv4 and IPv6, so that a broken family delays the other by only one attempt. */
const alternate = (first: ReadonlyArray<string>, second: ReadonlyArray<string>): ReadonlyArray<string> =>
  first.flatMap((ip, index) => [ip, ...second.slice(index, index + 1)]).concat(second.slice(first.length))

/** Set `warnsOfSeveralAddresses` only if the user wrote the host names, since the warning advises adding `dns+`. */
export const makeResolve = ({ warnsOfSeveralAddresses }: { readonly warnsOfSeveralAddresses: boolean }): Resolve => {
  const warned = new Set<string>()

  const warnOfSeveral = ({ host, port }: Address): Effect.Effect<void> => {
    if (warned.has(host)) return Effect.void
    warned.add(host)
    return Effect.logWarning(
      `The memcached host ${host} has several addresses, and only one is used. If they are separate servers, ` +
        `processes will see different caches: write "dns+${host}:${port}" to share the keys among them.`
    )
  }

  return Effect.fnUntraced(function* (address, settings) {
    const { host, port } = address
    if (port === 0) return [{ path: host }]
    if (isIP(host) !== 0) return [{ host, port }]
    // A discovered host name is an SRV target, which is fully qualified. The final dot turns off search domains.
    const [preferred, others] = byFamily(yield* makeLookup(settings)(isDiscovered(address) ? `${host}.` : host))
    if (warnsOfSeveralAddresses && !isDiscovered(address) && (preferred.length > 1 || others.length > 1))
      yield* warnOfSeveral(address)
    return alternate(preferred, others).map((ip): Target => ({ host: ip, port })) as Arr.NonEmptyArray<Target>
  })
}
