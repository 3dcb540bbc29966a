import * as Config from "effect/Config"
import { isIPv6 } from "node:net"
import type { Options } from "../../NodeMemcached.ts"
import { fromVariables, takeFromList } from "./credentials.ts"
import { port, refuse, text } from "./variables.ts"

/** The servers and their credentials. They are read together, so that a password is sent only to its own servers. */
export interface Destination extends Pick<Options, "servers" | "discovery" | "auth"> {
  readonly needsSasl: boolean
  /** The prefix of the variable that gave the servers. */
  readonly prefix: string
  /** The variables that all this was read from. */
  readonly variables: ReadonlyArray<string>
}

/** An environment variable that can hold the server list. Its name is `<prefix>_<suffix>`. */
interface ServersVariable {
  /** Also the prefix of its `_USERNAME`, `_PASSWORD` and `_PORT` variables. */
  readonly prefix: string
  readonly suffix: string
  /** Whether `<prefix>_PORT` supplies the port of hosts that have none. */
  readonly takesPort?: boolean
  readonly needsSasl?: boolean
}

const STANDARD: ServersVariable = { prefix: "MEMCACHED", suffix: "SERVERS" }

/** What other clients and hosted services call the server list, in order of precedence. */
const FALLBACKS: ReadonlyArray<ServersVariable> = [
  { prefix: "MEMCACHED", suffix: "URL" },
  { prefix: "MEMCACHED", suffix: "SERVER", takesPort: true },
  { prefix: "MEMCACHED", suffix: "HOST", takesPort: true },
  { prefix: "MEMCACHE", suffix: "SERVERS" },
  { prefix: "MEMCACHIER", suffix: "SERVERS", needsSasl: true },
  { prefix: "MEMCACHEDCLOUD", suffix: "SERVERS", needsSasl: true }
]

const nameOf = ({ prefix, suffix }: ServersVariable): string => `${prefix}_${suffix}`

const loginOf = (prefix: string): ReadonlyArray<string> => [`${prefix}_USERNAME`, `${prefix}_PASSWORD`]

const HOST_WITHOUT_PORT = /^([^:"'[\]]+|\[[^\]"']+\])$/

const withPort = (hosts: string, defaultPort: string | undefined): string => {
  if (defaultPort === undefined || hosts.includes("/")) return hosts
  return hosts.replace(/[^\s,;]+/g, (host) => {
    if (isIPv6(host)) return `[${host}]:${defaultPort}`
    return HOST_WITHOUT_PORT.test(host) ? `${host}:${defaultPort}` : host
  })
}

const read = (variable: ServersVariable, value: string): Config.Config<Destination> => {
  const { prefix, needsSasl = false, takesPort = false } = variable
  const list = takeFromList(value)
  if (list === undefined) {
    return refuse(
      `${nameOf(variable)} has credentials that are not one plain "user:password@" for all its servers. Give them in ${prefix}_USERNAME and ${prefix}_PASSWORD.`
    )
  }
  return Config.map(
    Config.all({
      auth: list.auth === undefined ? fromVariables(prefix) : Config.succeed(list.auth),
      defaultPort: takesPort ? port(`${prefix}_PORT`) : Config.succeed(undefined)
    }),
    ({ auth, defaultPort }) => ({
      servers: withPort(list.servers, defaultPort),
      auth,
      needsSasl: needsSasl && !!auth,
      prefix,
      variables: [
        nameOf(variable),
        ...(takesPort ? [`${prefix}_PORT`] : []),
        ...(list.auth === undefined ? loginOf(prefix) : [])
      ]
    })
  )
}

/** Uses the first variable that is set. Later ones are not read, so an invalid value in them causes no error. */
const firstOf = ([variable, ...rest]: ReadonlyArray<ServersVariable>): Config.Config<Destination> =>
  variable === undefined
    ? Config.map(fromVariables(STANDARD.prefix), (auth) => ({
        servers: undefined,
        auth,
        needsSasl: false,
        prefix: STANDARD.prefix,
        variables: [nameOf(STANDARD), ...loginOf(STANDARD.prefix)]
      }))
    : Config.flatMap(text(nameOf(variable)), (value) => (value === undefined ? firstOf(rest) : read(variable, value)))

/** `MEMCACHED_SERVERS` is read even with a discovery endpoint, so that setting both is reported as a conflict. */
export const destination: Config.Config<Destination> = Config.flatMap(
  text("MEMCACHED_DISCOVERY_ENDPOINT"),
  (endpoint) =>
    Config.map(firstOf(endpoint === undefined ? [STANDARD, ...FALLBACKS] : [STANDARD]), (found) => ({
      ...found,
      variables: [...found.variables, "MEMCACHED_DISCOVERY_ENDPOINT"],
      discovery: endpoint === undefined ? undefined : { endpoint }
    }))
)
