import * as Config from "effect/Config"
import { SourceError } from "effect/ConfigProvider"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Record from "effect/Record"
import * as Redacted from "effect/Redacted"
import type { DistributionName, Options } from "../NodeMemcached.ts"
import { distributions } from "./placement/distributions.ts"
import { unquote } from "./unquote.ts"

const refuse = (message: string): Effect.Effect<never, Config.ConfigError> =>
  Effect.fail(new Config.ConfigError(new SourceError({ message })))

/** An empty variable counts as unset. */
const text = (name: string): Config.Config<string | undefined> =>
  Config.map(Config.withDefault(Config.String(`MEMCACHED_${name}`), ""), (raw) => unquote(raw) || undefined)

const parsed = <A>(
  name: string,
  expected: string,
  parse: (lowerCase: string) => A | undefined
): Config.Config<A | undefined> =>
  Config.mapEffect(text(name), (raw) => {
    const value = raw === undefined ? undefined : parse(raw.toLowerCase())
    return raw === undefined || value !== undefined
      ? Effect.succeed(value)
      : refuse(`MEMCACHED_${name} must be ${expected}.`)
  })

const boolean = (name: string) =>
  parsed(name, "true or false", (raw) =>
    /^(true|yes|on|1)$/.test(raw) ? true : /^(false|no|off|0)$/.test(raw) ? false : undefined
  )

const choice = <const A extends string>(name: string, allowed: ReadonlyArray<A>) =>
  parsed(name, `one of ${allowed.join(", ")}`, (raw) => allowed.find((each) => each === raw))

// A bare number is refused: other clients read it as seconds, and Effect as milliseconds.
const toDuration = (raw: string): Duration.Duration | undefined => {
  const spelt = raw
    .replace(/^([\d.]+)\s*(ms|milliseconds?)$/, "$1 millis")
    .replace(/^([\d.]+)\s*(s|secs?|seconds?)$/, "$1 seconds")
  return Option.getOrUndefined(Duration.fromInput(spelt as Duration.Input))
}

const auth: Config.Config<Options["auth"]> = Config.mapEffect(
  Config.all({
    username: text("USERNAME"),
    password: Config.withDefault(Config.Redacted("MEMCACHED_PASSWORD"), Redacted.make(""))
  }),
  ({ password, username }) => {
    // Spaces and quotes may belong to a password, but the line ending of a secret file cannot.
    const secret = Redacted.value(password).replace(/[\r\n]+$/, "")
    if (username === undefined && secret === "") return Effect.undefined
    if (username === undefined || secret === "")
      return refuse("Set both MEMCACHED_USERNAME and MEMCACHED_PASSWORD, or neither.")
    return Effect.succeed({ username, password: Redacted.make(secret) })
  }
)

/** As `Config.unwrap`, which overflows the stack when untyped code mixes a plain value in. */
export const unwrap = (wrapped: unknown): Config.Config<unknown> => {
  if (Config.isConfig(wrapped)) return wrapped
  const isPlain = typeof wrapped === "object" && wrapped !== null && Object.getPrototypeOf(wrapped) === Object.prototype
  return isPlain ? Config.all(Record.map(wrapped as Record<string, unknown>, unwrap)) : Config.succeed(wrapped)
}

export const fromEnvironment: Config.Config<Options> = Config.all({
  servers: text("SERVERS"),
  discovery: Config.map(text("DISCOVERY_ENDPOINT"), (endpoint) => (endpoint === undefined ? undefined : { endpoint })),
  auth,
  tls: boolean("TLS"),
  timeout: parsed("TIMEOUT", 'a duration with a unit, such as "500ms" or "2 seconds"', toDuration),
  protocol: choice("PROTOCOL", ["auto", "meta", "text", "binary"]),
  distribution: choice("DISTRIBUTION", Object.keys(distributions) as Array<DistributionName>),
  keyPrefix: text("KEY_PREFIX"),
  hashKeys: boolean("HASH_KEYS"),
  compression: boolean("COMPRESSION"),
  maxItemSize: parsed("MAX_ITEM_SIZE", "a whole number of bytes", (raw) =>
    /^\d+$/.test(raw) ? Number(raw) : undefined
  )
})
