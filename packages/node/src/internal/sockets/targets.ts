import type { Address } from "@effect-memcached/core/Cluster"
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import { isIP } from "node:net"
import type { Lookup } from "../dns/lookup.ts"
import { isDiscovered } from "../dns/records.ts"

/** Exactly one address, as Node's sockets take it. */
export type Target = { readonly path: string } | { readonly host: string; readonly port: number }

/** Finds where a server can be reached at present, in the order to try. */
export type Resolve = (address: Address) => Effect.Effect<Arr.NonEmptyReadonlyArray<Target>, Error>

/** The addresses of the family that the resolver prefers, and those of the other. */
const byFamily = (ips: Arr.NonEmptyReadonlyArray<string>) =>
  [ips.filter((ip) => isIP(ip) === isIP(ips[0])), ips.filter((ip) => isIP(ip) !== isIP(ips[0]))] as const

/** The families take turns, so that a broken one delays the other by a single attempt. */
const alternate = (first: ReadonlyArray<string>, second: ReadonlyArray<string>): ReadonlyArray<string> =>
  first.flatMap((ip, index) => [ip, ...second.slice(index, index + 1)]).concat(second.slice(first.length))

/** `areNamesListed` says that the user wrote the servers' names, and so could put `dns+` before one. */
export const makeResolve = (lookup: Lookup, { areNamesListed }: { readonly areNamesListed: boolean }): Resolve => {
  const warned = new Set<string>()

  const warnOfSeveral = ({ host, port }: Address): Effect.Effect<void> => {
    if (warned.has(host)) return Effect.void
    warned.add(host)
    return Effect.logWarning(
      `The memcached host ${host} has several addresses, and only one is used. If they are separate servers, ` +
        `processes will see different caches: write "dns+${host}:${port}" to share the keys among them.`
    )
  }

  return Effect.fnUntraced(function* (address) {
    const { host, port } = address
    if (port === 0) return [{ path: host }]
    if (isIP(host) !== 0) return [{ host, port }]
    // A discovered name is an SRV target, which is a full name. The dot keeps search domains off it.
    const [preferred, others] = byFamily(yield* lookup(isDiscovered(address) ? `${host}.` : host))
    if (areNamesListed && !isDiscovered(address) && (preferred.length > 1 || others.length > 1))
      yield* warnOfSeveral(address)
    return alternate(preferred, others).map((ip): Target => ({ host: ip, port })) as Arr.NonEmptyArray<Target>
  })
}
