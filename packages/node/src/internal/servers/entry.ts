import type { Address } from "@effect-memcached/core/Cluster"
import type { MemcachedError } from "@effect-memcached/core/MemcachedError"
import * as Result from "effect/Result"
import { isIPv6 } from "node:net"
import { invalid } from "../support/invalid.ts"

const DEFAULT_PORT = 11211
export const HOST_NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_.-]*$/u

/** One entry of a server list: a server or, if `records` is set, a name whose DNS records list servers. */
export interface Entry extends Address {
  readonly records?: "dns" | "dnssrv"
}

export type Parsed<A> = Result.Result<A, MemcachedError>

/** Identifies an entry, both as a map key and in messages. */
export const label = ({ host, port, records }: Entry): string => {
  if (records === "dnssrv") return `dnssrv+${host}`
  return `${records === "dns" ? "dns+" : ""}${host}:${port}`
}

/** Hides whatever could be a password: a URL's query, and anything but a number after a colon. */
const redact = (entry: string): string => {
  const [, address = "", rest = entry] = /^((?:\w+:\/\/)?\[[^\]]*\])(.*)$/s.exec(entry) ?? []
  if (isIPv6(entry)) return entry
  return address + rest.replace(/[?#=].*/s, "...").replace(/:(?!\/\/|-?\d{0,6}(?:[:/]|\.\.\.|$)).*/s, ":...")
}

export const refuse = (entry: string, why: string): Parsed<never> =>
  Result.fail(invalid(`The server "${redact(entry)}" ${why}.`))

const toNumber = (digits: string): number => (/^\d+$/.test(digits) ? Number(digits) : NaN)

export const withWeight = (entry: string, parsed: Parsed<Entry>, weight: number): Parsed<Entry> =>
  Result.flatMap(parsed, (server) =>
    Number.isSafeInteger(weight) && weight >= 1
      ? Result.succeed({ ...server, weight })
      : refuse(entry, "has no valid weight. A weight is a whole number from 1 up")
  )

/** `entry` is the text to show if the host or the port is bad. */
export const fromParts = (entry: string, prefixedHost: string, givenPort: number | undefined): Parsed<Entry> => {
  const [, prefix, host = prefixedHost] = /^([a-z]+)\+(.*)$/is.exec(prefixedHost) ?? []
  const records = prefix?.toLowerCase()
  const port = givenPort === undefined ? DEFAULT_PORT : givenPort
  if (records !== undefined && records !== "dns" && records !== "dnssrv")
    return refuse(entry, 'has an unknown prefix. Write "dns+name:port" or "dnssrv+name"')
  if (!isIPv6(host) && (!HOST_NAME.test(host) || /^\d+$/.test(host)))
    return refuse(entry, 'has no valid host. Write it as "host:port"')
  if (records === "dnssrv" && givenPort !== undefined)
    return refuse(entry, "has a port, but SRV records give their own. Leave it out, or use dns+")
  if (!Number.isInteger(port) || port < 1 || port > 65535)
    return refuse(entry, "has no valid port. A port is a number from 1 to 65535")
  return Result.succeed({ host, port, weight: 1, ...(records === undefined ? {} : { records }) })
}

/** Parses a unix socket's path. PHP writes one as `path:0` or `path:0:weight`. */
const fromPath = (entry: string, text: string): Parsed<Entry> => {
  const [, host = text, weight = "1"] = /^(.*?):0(?::([^:/]*))?$/s.exec(text) ?? []
  return withWeight(entry, Result.succeed({ host, port: 0, weight: 1 }), toNumber(weight))
}

const fromAuthority = (entry: string, authority: string): Parsed<Entry> => {
  if (isIPv6(authority)) {
    // A final `:1234` could be a port or the last group of the IPv6 address.
    return /:\d{4}$/.test(authority) && isIPv6(authority.slice(0, -5))
      ? refuse(entry, "may or may not end in a port. Put the address in brackets")
      : fromParts(entry, authority, undefined)
  }
  const [, hostAndPort = authority, weight = "1"] = /^((?:\[.*\]|[^:]+):\d+):([^:]*)$/s.exec(authority) ?? []
  const [, bracketed, bare, port] = /^(?:\[(.*)\]|(.*?))(?::([^:\]]*))?$/s.exec(hostAndPort)!
  const server = fromParts(entry, bracketed ?? bare!, port === undefined ? undefined : toNumber(port))
  return withWeight(entry, server, toNumber(weight))
}

/** Reads one entry: an address, a URL or a socket's path. */
export const fromText = (entry: string): Parsed<Entry> => {
  const [, scheme, rest = entry] = /^([a-z][a-z\d+]*):\/\/(.*)$/is.exec(entry) ?? []
  if (scheme !== undefined && !/^(memcached?|tcp|unix)$/i.test(scheme)) {
    return refuse(entry, `has the scheme ${scheme}. Use memcached://, and the \`tls\` option for TLS`)
  }
  const path = rest.replace(/^unix:(?=\/)/i, "")
  if (/^\.{0,2}\/[^\0]/.test(path)) return fromPath(entry, path)
  const authority = rest.replace(/\/$/, "")
  return /.[/?]/.test(authority)
    ? refuse(entry, "has a path or a query after its address. Leave that out, and give settings as options")
    : fromAuthority(entry, authority)
}
