import * as Config from "effect/Config"
import { isIPv6 } from "node:net"
import type { Options } from "../../NodeMemcached.ts"
import { fromVariables, takeFromList } from "./credentials.ts"
import { port, refuse, text } from "./variables.ts"

/** Where to connect and as whom. They are read together, so that a password goes only to the servers it is for. */
export interface Destination extends Pick<Options, "servers" | "discovery" | "auth"> {
  readonly needsSasl: boolean
}

interface Spelling {
  /** What the variable's name starts with, as do the names of its credentials. */
  readonly family: string
  readonly suffix: string
  /** Whether the family's `_PORT` completes it. */
  readonly takesPort?: boolean
  readonly needsSasl?: boolean
}

const OWN: Spelling = { family: "MEMCACHED", suffix: "SERVERS" }

/** What other clients and hosted services call the server list, in order of precedence. */
const OTHERS: ReadonlyArray<Spelling> = [
  { family: "MEMCACHED", suffix: "URL" },
  { family: "MEMCACHED", suffix: "SERVER", takesPort: true },
  { family: "MEMCACHED", suffix: "HOST", takesPort: true },
  { family: "MEMCACHE", suffix: "SERVERS" },
  { family: "MEMCACHIER", suffix: "SERVERS", needsSasl: true },
  { family: "MEMCACHEDCLOUD", suffix: "SERVERS", needsSasl: true }
]

const nameOf = ({ family, suffix }: Spelling): string => `${family}_${suffix}`

/** Gives the port to each host that has none. */
const withPort = (hosts: string, number: string | undefined): string => {
  if (number === undefined || hosts.includes("/")) return hosts
  return hosts.replace(/[^\s,;]+/g, (host) => {
    if (isIPv6(host)) return `[${host}]:${number}`
    return /^([^:"'[\]]+|\[[^\]"']+\])$/.test(host) ? `${host}:${number}` : host
  })
}

const read = (spelling: Spelling, value: string): Config.Config<Destination> => {
  const { family, needsSasl = false, takesPort = false } = spelling
  const list = takeFromList(value)
  if (list === undefined) {
    return refuse(
      `${nameOf(spelling)} has credentials that are not one plain "user:password@" for all its servers. Give them in ${family}_USERNAME and ${family}_PASSWORD.`
    )
  }
  return Config.map(
    Config.all({
      auth: list.auth === undefined ? fromVariables(family) : Config.succeed(list.auth),
      number: takesPort ? port(`${family}_PORT`) : Config.succeed(undefined)
    }),
    ({ auth, number }) => ({
      servers: withPort(list.servers, number),
      auth,
      needsSasl: needsSasl && auth !== undefined
    })
  )
}

/** Nothing after the first variable that is set is read, so a stray one can do no harm. */
const firstOf = ([spelling, ...rest]: ReadonlyArray<Spelling>): Config.Config<Destination> =>
  spelling === undefined
    ? Config.map(fromVariables(OWN.family), (auth) => ({ servers: undefined, auth, needsSasl: false }))
    : Config.flatMap(text(nameOf(spelling)), (value) => (value === undefined ? firstOf(rest) : read(spelling, value)))

export const destination: Config.Config<Destination> = Config.flatMap(
  text("MEMCACHED_DISCOVERY_ENDPOINT"),
  (endpoint) =>
    Config.map(firstOf(endpoint === undefined ? [OWN, ...OTHERS] : [OWN]), (found) => ({
      ...found,
      discovery: endpoint === undefined ? undefined : { endpoint }
    }))
)
