import type { Address } from "@effect-memcached/core/Cluster"
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Order from "effect/Order"
import Dns from "node:dns"
import { isIPv4 } from "node:net"
import type { Entry } from "../servers/entry.ts"
import type { Lookup } from "./lookup.ts"

/** A server found through a `dns+` or `dnssrv+` entry. */
export interface Discovered extends Address {
  /** The name that its TLS certificate must have. It comes from the user's entry, since a DNS answer can be forged. */
  readonly certifiedName: string
}

export const isDiscovered = (address: Address): address is Discovered => "certifiedName" in address

type Found = Effect.Effect<ReadonlyArray<Pick<Address, "host" | "port">>, Error>

/** How many answers in a row must lack IPv4 before a name counts as having moved to IPv6. */
const ANSWERS_TO_LEAVE_IPV4 = 3

/** Uses one IP family, IPv4 if there is any. Otherwise a server with an address in each would count as two. */
const queryAddresses = ({ host: name, port }: Entry, lookup: Lookup): Found => {
  // Kept from one run of the effect to the next.
  let answersUntilIpv6 = 0
  return Effect.flatMap(lookup(name), (ips) => {
    const ipv4 = ips.filter((ip) => isIPv4(ip))
    if (ipv4.length > 0) answersUntilIpv6 = ANSWERS_TO_LEAVE_IPV4
    // A failed IPv4 query looks like an IPv6-only answer, and switching family would move every key.
    else if (--answersUntilIpv6 > 0) return Effect.fail(new Error("its IPv4 addresses are missing"))
    return Effect.succeed((ipv4.length > 0 ? ipv4 : ips).map((host) => ({ host, port })))
  })
}

const querySrv = (name: string): Found =>
  Effect.callback((resume) =>
    Dns.resolveSrv(name, (error, records) => {
      if (error) {
        const advice = error.code === Dns.NOTFOUND ? ". Give the full name, as search domains do not apply to SRV" : ""
        return resume(Effect.fail(new Error(error.message + advice, { cause: error })))
      }
      const targets = records.map((record) => ({
        host: record.name.toLowerCase().replace(/\.$/, ""),
        port: record.port
      }))
      // The target "." says that there is no such service.
      const servers = targets.filter(({ host, port }) => host !== "" && port !== 0)
      resume(servers.length > 0 ? Effect.succeed(servers) : Effect.fail(new Error("it has no SRV record")))
    })
  )

/** Numbers are padded, so that `cache-10` comes after `cache-9` and a cluster that grows keeps its order. */
const padNumbers = (text: string): string => text.replace(/\d+/g, (digits) => digits.padStart(5, "0"))

// The unpadded host breaks a tie between `cache-1` and `cache-01`.
const byAddress = Order.mapInput(Order.String, ({ host, port }: Address) => `${padNumbers(`${host} ${port}`)} ${host}`)

/** Each run queries the servers of a `dns+` or `dnssrv+` entry. The result is sorted and never empty. */
export const query = (entry: Entry, lookup: Lookup): Effect.Effect<ReadonlyArray<Discovered>, Error> => {
  const isSrv = entry.records === "dnssrv"
  // For SRV, `_memcache._tcp.example.com` is certified as `example.com`.
  const certifiedName = (isSrv ? entry.host.replace(/^(_[^.]*\.)+/, "") : entry.host).replace(/\.$/, "")
  return Effect.map(isSrv ? querySrv(entry.host) : queryAddresses(entry, lookup), (found) =>
    Arr.sort(
      found.map((server) => ({ ...server, weight: entry.weight, certifiedName })),
      byAddress
    )
  )
}
