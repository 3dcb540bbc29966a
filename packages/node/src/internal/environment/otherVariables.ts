/**
 * The variables that look like this client's, beside those that it documents. One that asks for TLS is followed,
 * because ignoring it would send passwords and values in clear. The others are warned of, and stay without effect.
 */
import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { unquote } from "../servers/list.ts"
import { isServiceLink, refuse, text, toBoolean } from "./variables.ts"

type Variable = readonly [name: string, value: string]

const Level = Schema.Record(Schema.String, Schema.UndefinedOr(Schema.String))
const MAX_WORDS = 8

/** A `ConfigProvider` lists names as a tree of their words. One that cannot list them gives none. */
const listUnder = (path: ReadonlyArray<string>): Config.Config<ReadonlyArray<Variable>> =>
  Config.flatMap(
    Config.orElse(Config.schema(Level, path), () => Config.succeed({} as typeof Level.Type)),
    (level) => {
      const children = Object.entries(level).filter(([word]) => path.length > 0 || /^memcach/i.test(word))
      const own = children.map(([word, value = ""]): Variable => [[...path, word].join("_"), unquote(value)])
      const deeper = path.length < MAX_WORDS ? children.map(([word]) => listUnder([...path, word])) : []
      return Config.map(Config.all(deeper), (lists) => [...own, ...lists.flat()].filter(([, value]) => value !== ""))
    }
  )

/** Matches `SSL`, `USE_TLS` and `TLS_ENABLED` after the prefix. `SESSIONS_TLS` is for another client. */
const TLS_SWITCH =
  /^[^_]+_((USE|ENABLE|REQUIRE|FORCE|IS)_?)?(TLS|SSL|SECURE|(TRANSIT_)?ENCRYPT(ED|ION)?)(_?(ENABLED?|REQUIRED?|MODE))?$/i

/** What Kubernetes and Docker set for a service or an image that is named memcached. */
const SET_BY_PLATFORM = /_(SERVICE_(HOST|PORT.*)|PORT_\d+_.*|VERSION|SHA1)$/

const toTlsSwitch = (value: string): boolean | undefined =>
  /^(enabled?|required?|verify[-_](ca|full))$/.test(value)
    ? true
    : /^(disabled?|none)$/.test(value)
      ? false
      : toBoolean(value)

const readTls = (switches: ReadonlyArray<Variable>): Config.Config<boolean | undefined> => {
  const nameOfFirst = (wanted: boolean | undefined) =>
    switches.find(([, value]) => toTlsSwitch(value.trim().toLowerCase()) === wanted)?.[0]
  const [on, off, unclear] = [true, false, undefined].map(nameOfFirst)
  if (unclear !== undefined) return refuse(`${unclear} must be true or false.`)
  if (on !== undefined && off !== undefined) return refuse(`${on} asks for TLS, and ${off} turns it off. Remove one.`)
  return Config.succeed(switches.length === 0 ? undefined : on !== undefined)
}

/** Reads `tls`, and warns of the variables that are not among `used`. `prefix` is that of the servers' variable. */
export const tlsAndWarnings = (prefix: string, used: ReadonlyArray<string>): Config.Config<boolean | undefined> =>
  Config.flatMap(
    // The usual two are also asked for by name, for a provider that cannot list.
    Config.all([listUnder([]), text("MEMCACHED_TLS"), text("MEMCACHED_SSL")]),
    ([listed, tls, ssl]) => {
      const variables = new Map(listed.filter(([name]) => new RegExp(`^(MEMCACHED?|${prefix})_`, "i").test(name)))
      if (tls !== undefined) variables.set("MEMCACHED_TLS", tls)
      if (ssl !== undefined) variables.set("MEMCACHED_SSL", ssl)
      const unused = Array.from(variables)
        .filter(
          ([name, value]) =>
            !used.includes(name) && !SET_BY_PLATFORM.test(name) && !(name.endsWith("_PORT") && isServiceLink(value))
        )
        .flatMap(([name]) => (TLS_SWITCH.test(name) ? [] : name))
      const warning = `memcached does not use ${unused.join(", ")}. It reads ${[...used, "MEMCACHED_TLS"].join(", ")}.`
      return Config.mapEffect(readTls(Array.from(variables).filter(([name]) => TLS_SWITCH.test(name))), (isOn) =>
        Effect.as(unused.length > 0 ? Effect.logWarning(warning) : Effect.void, isOn)
      )
    }
  )
