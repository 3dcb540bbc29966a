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
  readonly asksForTls?: true
}

export type Parsed<A> = Result.Result<A, MemcachedError>

/** Identifies an entry, both as a map key and in messages. */
export const label = ({ host, port, records }: Entry): string => {
  if (records === "dnssrv") return `dnssrv+${host}`
  return `${records === "dns" ? "dns+" : ""}${host}:${port}`
}

/** Hides whatever could be a password: a URL's query, and anything but a number after a colon. */
const redact = (text: string): string => {
  if (isIPv6(text)) return text
  const [, bracketedHost = "", rest = text] = /^((?:\w+:\/\/)?\[[^\]]*\])(.*)$/s.exec(text) ?? []
  // "host:secret" becomes "host:...", while "host:11211" stays.
  return bracketedHost + rest.replace(/[?#=].*/s, "...").replace(/:(?!\/\/|-?\d{0,6}(?:[:/]|\.\.\.|$)).*/s, ":...")
}

export const refuse = (shown: string, why: string): Parsed<never> =>
  Result.fail(invalid(`The server "${redact(shown)}" ${why}.`))

const toNumber = (digits: string): number => (/^\d+$/.test(digits) ? Number(digits) : NaN)

export const withWeight = (shown: string, parsed: Parsed<Entry>, weight: number): Parsed<Entry> =>
  Result.flatMap(parsed, (server) =>
    Number.isSafeInteger(weight) && weight >= 1
      ? Result.succeed({ ...server, weight })
      : refuse(shown, "has no valid weight. A weight is a whole number from 1 up")
  )

/** `shown` is the entry as the user wrote it, for the message if it is refused. */
export const fromParts = (shown: string, prefixedHost: string, givenPort: number | undefined): Parsed<Entry> => {
  const [, prefix, host = prefixedHost] = /^([a-z]+)\+(.*)$/is.exec(prefixedHost) ?? []
  const records = prefix?.toLowerCase()
  const port = givenPort === undefined ? DEFAULT_PORT : givenPort
  if (records !== undefined && records !== "dns" && records !== "dnssrv")
    return refuse(shown, 'has an unknown prefix. Write "dns+name:port" or "dnssrv+name"')
  if (!isIPv6(host) && (!HOST_NAME.test(host) || /^\d+$/.test(host)))
    return refuse(shown, 'has no valid host. Write it as "host:port"')
  if (records === "dnssrv" && givenPort !== undefined)
    return refuse(shown, "has a port, but SRV records give their own. Leave it out, or use dns+")
  if (!Number.isInteger(port) || port < 1 || port > 65535)
    return refuse(shown, "has no valid port. A port is a number from 1 to 65535")
  return Result.succeed({ host, port, weight: 1, ...(records === undefined ? {} : { records }) })
}

/** Parses a unix socket's path. PHP writes one as `path:0` or `path:0:weight`. */
const fromPath = (shown: string, text: string): Parsed<Entry> => {
  const [, host = text, weight = "1"] = /^(.*?):0(?::([^:/]*))?$/s.exec(text) ?? []
  return withWeight(shown, Result.succeed({ host, port: 0, weight: 1 }), toNumber(weight))
}

/** Parses `host[:port[:weight]]`, where the host may be in brackets. */
const fromAuthority = (shown: string, authority: string): Parsed<Entry> => {
  if (isIPv6(authority)) {
    // A final `:1234` could be a port or the last group of the IPv6 address.
    return /:\d{4}$/.test(authority) && isIPv6(authority.slice(0, -5))
      ? refuse(shown, "may or may not end in a port. Put the address in brackets")
      : fromParts(shown, authority, undefined)
  }
  // "host:11211:2" splits into "host:11211" and "2", and then "[::1]:11211" into "::1" and "11211".
  const [, hostAndPort = authority, weight = "1"] = /^((?:\[.*\]|[^:]+):\d+):([^:]*)$/s.exec(authority) ?? []
  const [, bracketed, bare, port] = /^(?:\[(.*)\]|(.*?))(?::([^:\]]*))?$/s.exec(hostAndPort)!
  const server = fromParts(shown, bracketed ?? bare!, port === undefined ? undefined : toNumber(port))
  return withWeight(shown, server, toNumber(weight))
}

/** Reads one entry: an address, a URL or a socket's path. */
export const fromText = (text: string): Parsed<Entry> => {
  const [, scheme, rest = text] = /^([a-z][a-z\d+]*):\/\/(.*)$/is.exec(text) ?? []
  if (scheme !== undefined && !/^(memcached?|tcp|unix)$/i.test(scheme))
    return refuse(text, `has the scheme ${scheme}. Use memcached://, and the \`tls\` option for TLS`)
  const path = rest.replace(/^unix:(?=\/)/i, "")
  if (/^\.{0,2}\/[^\0]/.test(path)) return fromPath(text, path)
  const authority = rest.replace(/\/$/, "")
  return /.[/?]/.test(authority)
    ? refuse(text, "has a path or a query after its address. Leave that out, and give settings as options")
    : fromAuthority(text, authority)
}
