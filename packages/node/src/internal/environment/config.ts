/**
 * The options, read from environment variables. A value that cannot be read is an error and never the default, and no
 * message quotes a value.
 */
import * as Config from "effect/Config"
import * as Record from "effect/Record"
import type { DistributionName, Options } from "../../NodeMemcached.ts"
import { distributions } from "../placement/distributions.ts"
import { destination } from "./destination.ts"
import { boolean, choice, size, text, timeout } from "./variables.ts"

/** As `Config.unwrap`, which overflows the stack when untyped code mixes a plain value in. */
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
