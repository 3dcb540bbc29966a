/**
 * Reads the options from environment variables. An invalid value is an error and never falls back to the default. No
 * message quotes a value, because it could be a misplaced password.
 *
 * `destination.ts` reads the servers, `credentials.ts` their username and password, and `variables.ts` parses one
 * variable of each type.
 */
import * as Config from "effect/Config"
import * as Record from "effect/Record"
import type { DistributionName, Options } from "../../NodeMemcached.ts"
import { distributions } from "../placement/distributions.ts"
import { destination } from "./destination.ts"
import { boolean, choice, size, text, timeout } from "./variables.ts"

/** Like `Config.unwrap`, but also accepts plain values, on which `Config.unwrap` overflows the stack. */
export const unwrap = (wrapped: unknown): Config.Config<unknown> => {
  if (Config.isConfig(wrapped)) return wrapped
  const isPlain = typeof wrapped === "object" && wrapped !== null && Object.getPrototypeOf(wrapped) === Object.prototype
  return isPlain ? Config.all(Record.map(wrapped as Record<string, unknown>, unwrap)) : Config.succeed(wrapped)
}

export const fromEnvironment: Config.Config<Options> = Config.map(
  Config.all({
    destination,
    tls: boolean("MEMCACHED_TLS"),
    timeout: timeout("MEMCACHED_TIMEOUT"),
    protocol: choice("MEMCACHED_PROTOCOL", ["auto", "meta", "text", "binary"]),
    distribution: choice("MEMCACHED_DISTRIBUTION", Object.keys(distributions) as Array<DistributionName>),
    keyPrefix: text("MEMCACHED_KEY_PREFIX"),
    hashKeys: boolean("MEMCACHED_HASH_KEYS"),
    compression: boolean("MEMCACHED_COMPRESSION"),
    maxItemSize: size("MEMCACHED_MAX_ITEM_SIZE")
  }),
  ({ destination: { needsSasl, ...where }, protocol, ...settings }) => ({
    ...where,
    ...settings,
    protocol: protocol ?? (needsSasl ? "binary" : undefined)
  })
)
