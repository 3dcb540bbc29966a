import type { Address } from "@effect-memcached/core/Cluster"
import type { MemcachedError } from "@effect-memcached/core/MemcachedError"
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import { isIPv6 } from "node:net"
import type { Server, Servers } from "../NodeMemcached.ts"
import { invalid } from "./invalid.ts"
import { unquote } from "./unquote.ts"

const DEFAULT_PORT = 11211
const HOST_NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_.-]*$/u

const SOCKET_PATHS = /(^|,)\s*(unix:)?\/[^,]*\.sock(et)?\s*(?=,|$)|^\s*\/[^,]*$/g

type Parsed<A> = Result.Result<A, MemcachedError>

/** Hides whatever could be a password: a URL's query, and what follows a colon but is no number. */
const redact = (entry: string): string => {
  const [, address = "", rest = entry] = /^((?:\w+:\/\/)?\[[^\]]*\])(.*)$/s.exec(entry) ?? []
  if (isIPv6(entry)) return entry
  return address + rest.replace(/[?#=].*/s, "...").replace(/:(?!\/\/|-?\d{0,6}(?:[:/]|\.\.\.|$)).*/s, ":...")
}

const refuse = (entry: string, why: string): Parsed<never> =>
  Result.fail(invalid(`The server "${redact(entry)}" ${why}.`))

const fromParts = (entry: string, host: string, port: number): Parsed<Address> => {
  if (!isIPv6(host) && (!HOST_NAME.test(host) || /^\d+$/.test(host)))
    return refuse(entry, 'has no valid host. Write it as "host:port"')
  if (!Number.isInteger(port) || port < 1 || port > 65535)
    return refuse(entry, "has no valid port. A port is a number from 1 to 65535")
  return Result.succeed({ host, port, weight: 1 })
}

const fromText = (entry: string): Parsed<Address> => {
  const [, scheme, rest = entry] = /^([a-z][a-z\d+]*):\/\/(.*)$/is.exec(entry) ?? []
  if (scheme !== undefined && !/^(memcached?|tcp|unix)$/i.test(scheme)) {
    return refuse(entry, `has the scheme ${scheme}. Use memcached://, and the \`tls\` option for TLS`)
  }
  const path = rest.replace(/^unix:(?=\/)/i, "")
  if (/^\.{0,2}\/[^\0]/.test(path)) return Result.succeed({ host: path, port: 0, weight: 1 })

  const authority = rest.replace(/\/$/, "")
  if (isIPv6(authority)) {
    // Five digits cannot be a group of an address, but four can.
    return /:\d{4}$/.test(authority) && isIPv6(authority.slice(0, -5))
      ? refuse(entry, "may or may not end in a port. Put the address in brackets")
      : fromParts(entry, authority, DEFAULT_PORT)
  }
  const [, bracketed, bare, port] = /^(?:\[(.*)\]|(.*?))(?::([^:\]]*))?$/s.exec(authority)!
  return fromParts(
    entry,
    bracketed ?? bare!,
    port === undefined ? DEFAULT_PORT : /^\d+$/.test(port) ? Number(port) : NaN
  )
}

const fromList = (list: string): ReadonlyArray<Parsed<Address>> => {
  // Before splitting, as a password may hold any separator.
  if (list.replace(SOCKET_PATHS, "").includes("@")) {
    return [
      refuse(`...${list.slice(list.lastIndexOf("@")).trim()}`, "has credentials in it. Give them in the `auth` option")
    ]
  }
  const entries = unquote(list)
    .split(/[,;\r\n]/)
    .map(unquote)
  // Spaces separate entries too, but not in a path or around a port's colon.
  const words = entries.flatMap((entry) =>
    entry.startsWith("/") ? entry : entry.replace(/\s+:\s*(?=\d)|:\s+(?=\d+(\s|$))/g, ":").split(/\s+/)
  )
  return words.filter((word) => word !== "").map(fromText)
}

const fromObject = (server: Server): Parsed<Address> => {
  if (!Predicate.isObject(server) || typeof server.host !== "string")
    return Result.fail(invalid("A server must be text, or an object with a `host`."))
  const { host, name, port, weight = 1 } = server
  if (!Number.isSafeInteger(weight) || weight < 1)
    return refuse(host, "has no valid weight. A weight is a whole number from 1 up")
  if (name !== undefined && typeof name !== "string") return refuse(host, "has a name that is not text")
  const address =
    port === undefined
      ? parseOne(host)
      : fromParts(`${host}:${String(port)}`.replace(/.*@/s, "...@"), host.trim().replace(/^\[(.*)\]$/, "$1"), port)
  return Result.map(address, (parsed) => ({ ...parsed, weight, name }))
}

export const parseOne = (text: string): Parsed<Address> => {
  const [only, ...others] = typeof text === "string" ? fromList(text) : []
  return only !== undefined && others.length === 0
    ? only
    : Result.fail(invalid('Expected exactly one server, as "host:port".'))
}

/** Reads a server list in any of the forms that people type. It may come out empty. */
export const parse = (servers: Servers): Parsed<ReadonlyArray<Address>> => {
  const entries: ReadonlyArray<string | Server> = Array.isArray(servers) ? servers : [servers]
  const parsed = Result.all(
    entries.flatMap((entry) =>
      typeof entry === "string" || entry instanceof URL ? fromList(String(entry)) : fromObject(entry)
    )
  )
  return Result.flatMap(parsed, (addresses) => {
    const names = addresses.map(({ host, port }) => `${host}:${port}`)
    const repeated = names.find((name, index) => names.indexOf(name) !== index)
    return repeated === undefined
      ? Result.succeed(addresses)
      : Result.fail(invalid(`The server "${repeated}" is listed twice. To give it more keys, use \`weight\`.`))
  })
}
