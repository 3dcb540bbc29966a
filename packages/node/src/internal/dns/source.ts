/**
 * Turns the `servers` and `discovery` options into the cluster's source of server lists, with DNS discovery for `dns+`
 * and `dnssrv+` entries. A failed or empty DNS answer keeps the last servers, and the order of the records never
 * affects which server has a key.
 *
 * `expand.ts` polls those entries and replaces them by their servers, `records.ts` makes one query, and `lookup.ts`
 * calls the system's resolver.
 */
import type { Source } from "@effect-memcached/core/Cluster"
import type { MemcachedError } from "@effect-memcached/core/MemcachedError"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Options, Servers } from "../../NodeMemcached.ts"
import * as ServerList from "../servers/list.ts"
import { invalid } from "../support/invalid.ts"
import { tlsIsOff } from "../support/mistakes.ts"
import { expand } from "./expand.ts"
import type { Lookup } from "./lookup.ts"

const DEFAULT_SERVER = "127.0.0.1:11211"

const CONFIGURATION_ENDPOINT = /\.cfg\..+\.cache\.amazonaws\.com(\.cn)?\.?$/i

/** Parses the lists of one client, which gets each warning once. */
const makeParse = ({ tls }: Options) => {
  const warned = new Set<string>()
  return Effect.fnUntraced(function* (list: Servers) {
    const entries = yield* Effect.fromResult(ServerList.parse(list))
    for (const { asksForTls, host } of entries) {
      if (asksForTls && !tls) return yield* tlsIsOff(`The server "${host}"`)
      if (!CONFIGURATION_ENDPOINT.test(host) || warned.has(host)) continue
      warned.add(host)
      yield* Effect.logWarning(
        `The memcached server ${host} is a configuration endpoint, which leads each process to another node. ` +
          "Give it as `discovery.endpoint` (MEMCACHED_DISCOVERY_ENDPOINT), so that they share their keys."
      )
    }
    return entries
  })
}

export const toSource = Effect.fnUntraced(function* (
  options: Options,
  lookup: Lookup
): Effect.fn.Return<Source, MemcachedError> {
  const { discovery, servers } = options
  if (discovery !== undefined) {
    if (servers !== undefined) return yield* invalid("Give `servers` or `discovery`, not both.")
    const endpoint = yield* Effect.fromResult(ServerList.parseOne(discovery?.endpoint))
    return { _tag: "Discovery", endpoint, interval: discovery.interval, placeBy: discovery.placeBy }
  }
  const parse = makeParse(options)
  if (Stream.isStream(servers)) {
    // The cluster ignores an empty list, so an invalid list becomes an empty one and the stream goes on.
    const parseOrEmpty = (list: Servers) =>
      Effect.catch(parse(list), (error) => Effect.as(Effect.logWarning(error.message), []))
    const lists = Stream.mapEffect(servers as Stream.Stream<Servers, unknown>, parseOrEmpty)
    return { _tag: "Stream", lists: expand(lists, lookup) }
  }
  // An explicit `servers: undefined` usually comes from an unset variable, so it gets a warning. Omitting it does not.
  if (servers === undefined && "servers" in options)
    yield* Effect.logWarning(`memcached was given no servers, and uses ${DEFAULT_SERVER}. Set MEMCACHED_SERVERS.`)
  const entries = yield* parse((servers ?? DEFAULT_SERVER) as Servers)
  return entries.some((entry) => entry.records !== undefined)
    ? { _tag: "Stream", lists: expand(Stream.succeed(entries), lookup) }
    : { _tag: "Fixed", servers: entries }
})
