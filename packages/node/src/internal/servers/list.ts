/**
 * Parses server lists in the forms that people type. An ambiguous entry is refused with the reason, and no message
 * shows a password. This file splits a list into entries, `entry.ts` parses one, and `array.ts` parses an array that is
 * written as text.
 */
import type { Address } from "@effect-memcached/core/Cluster"
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import type { Server, Servers } from "../../NodeMemcached.ts"
import { invalid } from "../support/invalid.ts"
import { asksForTls } from "../support/mistakes.ts"
import { parseArray } from "./array.ts"
import { type Entry, fromParts, fromText, label, type Parsed, refuse, withWeight } from "./entry.ts"

/** Removes the spaces and quotes that env files leave around a value. */
export const unquote = (text: string): string => text.trim().replace(/^(["'])([^"']*)\1$/, "$2")

/** An entry such as `/run/a@b.sock`, or a whole list that is one path. */
const SOCKET_PATHS = /(^|,)\s*(unix:)?\/[^,]*\.sock(et)?(:0(:\d+)?)?\s*(?=,|$)|^\s*\/[^,]*$/g

/** An `@` belongs to credentials, unless it is in a socket's path. */
export const hasCredentials = (list: string): boolean => list.replace(SOCKET_PATHS, "").includes("@")

/** Spaces separate entries too, but not in a path or around a port's colon. */
const fromWords = (text: string): ReadonlyArray<Parsed<Entry>> => {
  if (text.startsWith("/")) return [fromText(text)]
  const words = text.replace(/\s+:\s*(?=\d)|:\s+(?=\d+(\s|:|$))/g, ":").split(/\s+/)
  // twemproxy writes "host:port:weight name", and the name must not be taken for a second server.
  if (words.length === 2 && /^[^:]+:\d+:\d+$/.test(words[0]!) && /^[^:/]+$/.test(words[1]!))
    return [refuse(words[0]!, "is followed by a name or a host. Give a name as { host, name }, or put a comma between")]
  return words.filter((word) => word !== "").map(fromText)
}

const fromList = (list: string): ReadonlyArray<Parsed<Entry>> => {
  const elements = parseArray(list)
  if (elements === "malformed")
    return [Result.fail(invalid('The server list starts as an array, but is not valid JSON such as ["a:1", "b:2"].'))]
  if (elements !== undefined) return elements.flatMap(fromElement)
  // Checked before splitting, because a password may contain any separator.
  if (hasCredentials(list)) {
    const shown = `...${list.slice(list.lastIndexOf("@")).trim()}`
    return [refuse(shown, "has credentials in it. Give them in the `auth` option")]
  }
  return unquote(list)
    .split(/[,;\r\n]/)
    .map(unquote)
    .flatMap(fromWords)
}

const onlyEntry = (text: string): Parsed<Entry> => {
  const [only, ...others] = typeof text === "string" ? fromList(text) : []
  return only !== undefined && others.length === 0
    ? only
    : Result.fail(invalid('Expected exactly one server, as "host:port".'))
}

const fromObject = (server: Server): Parsed<Entry> => {
  if (!Predicate.isObject(server) || typeof server.host !== "string")
    return Result.fail(invalid("A server must be text, or an object with a `host`."))
  const { host, name, port, weight } = server
  const shown = host.replace(/.*@/s, "...@")
  if (name !== undefined && typeof name !== "string") return refuse(shown, "has a name that is not text")
  const address =
    port === undefined || (port === 0 && host.startsWith("/"))
      ? onlyEntry(host)
      : fromParts(`${shown}:${String(port)}`, host.trim().replace(/^\[(.*)\]$/, "$1"), port)
  return Result.flatMap(weight === undefined ? address : withWeight(shown, address, weight), (entry) =>
    entry.records !== undefined && name !== undefined
      ? refuse(shown, "stands for several servers, which cannot share one `name`")
      : Result.succeed({ ...entry, name, ...(asksForTls(server) && { asksForTls: true as const }) })
  )
}

const fromElement = (element: unknown): ReadonlyArray<Parsed<Entry>> =>
  typeof element === "string" || element instanceof URL ? fromList(String(element)) : [fromObject(element as Server)]

export const parseOne = (text: string): Parsed<Address> =>
  Result.flatMap(onlyEntry(text), (entry) =>
    entry.records === undefined
      ? Result.succeed(entry)
      : refuse(text, "stands for several servers, so it belongs in `servers`")
  )

/** Parses a server list, and refuses duplicates. The result may be empty. */
export const parse = (servers: Servers): Parsed<ReadonlyArray<Entry>> => {
  const elements: ReadonlyArray<unknown> = Array.isArray(servers) ? servers : [servers]
  return Result.flatMap(Result.all(elements.flatMap(fromElement)), (entries) => {
    const labels = entries.map(label)
    const repeated = labels.find((each, index) => labels.indexOf(each) !== index)
    return repeated === undefined
      ? Result.succeed(entries)
      : Result.fail(invalid(`The server "${repeated}" is listed twice. To give it more keys, use \`weight\`.`))
  })
}
