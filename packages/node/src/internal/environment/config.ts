/**
 * Reads the options from environment variables. An invalid value is an error and never falls back to the default. No
 * message quotes a value, because it could be a misplaced password.
 *
 * `destination.ts` reads the servers, `credentials.ts` their username and password, and `variables.ts` parses one
 * variable of each type. `otherVariables.ts` finds the requests for TLS, and the variables that have no effect.
 */
import * as Config from "effect/Config"
import * as Record from "effect/Record"
import type { Options } from "../../NodeMemcached.ts"
import { distributions } from "../placement/distributions.ts"
import { destination } from "./destination.ts"
import { tlsAndWarnings } from "./otherVariables.ts"
import { boolean, choice, size, text, timeout } from "./variables.ts"

/** Like `Config.unwrap`, but also accepts plain values, on which `Config.unwrap` overflows the stack. */
export const unwrap = (wrapped: unknown): Config.Config<unknown> => {
  if (Config.isConfig(wrapped)) return wrapped
  const isPlain = typeof wrapped === "object" && wrapped !== null && Object.getPrototypeOf(wrapped) === Object.prototype
  return isPlain ? Config.all(Record.map(wrapped as Record<string, unknown>, unwrap)) : Config.succeed(wrapped)
}

const setting = <A>(name: string, read: (name: string) => Config.Config<A>) => ({ name, config: read(name) })

const SETTINGS = {
  alsoInvalidate: setting("MEMCACHED_ALSO_INVALIDATE", text),
  timeout: setting("MEMCACHED_TIMEOUT", timeout),
  protocol: setting("MEMCACHED_PROTOCOL", (name) => choice(name, ["auto", "meta", "text", "binary"])),
  distribution: setting("MEMCACHED_DISTRIBUTION", (name) => choice(name, Object.keys(distributions))),
  keyPrefix: setting("MEMCACHED_KEY_PREFIX", text),
  hashKeys: setting("MEMCACHED_HASH_KEYS", boolean),
  compression: setting("MEMCACHED_COMPRESSION", boolean),
  maxItemSize: setting("MEMCACHED_MAX_ITEM_SIZE", size)
} satisfies Partial<Record<keyof Options, unknown>>

const settings = Config.all(Record.map(SETTINGS, ({ config }) => config)) as Config.Config<Options>

export const fromEnvironment: Config.Config<Options> = Config.flatMap(
  Config.all([destination, settings]),
  ([{ needsSasl, prefix, variables, ...where }, { protocol, ...others }]) =>
    Config.map(tlsAndWarnings(prefix, [...variables, ...Object.values(SETTINGS).map(({ name }) => name)]), (tls) => ({
      ...where,
      ...others,
      tls,
      protocol: protocol ?? (needsSasl ? "binary" : undefined)
    }))
)
