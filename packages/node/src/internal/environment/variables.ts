import * as Config from "effect/Config"
import { SourceError } from "effect/ConfigProvider"
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import { unquote } from "../servers/list.ts"

/** No message may quote a variable's value, as it could be a password in the wrong place. */
export const refuse = (message: string): Config.Config<never> => Config.fail(new SourceError({ message }))

/** An empty variable counts as unset. */
export const text = (name: string): Config.Config<string | undefined> =>
  Config.map(Config.withDefault(Config.String(name), ""), (raw) => unquote(raw) || undefined)

const parsed = <A>(
  name: string,
  expected: string,
  parse: (lowerCase: string) => A | undefined
): Config.Config<A | undefined> =>
  Config.flatMap(text(name), (raw) => {
    const value = raw === undefined ? undefined : parse(raw.trim().toLowerCase())
    return raw === undefined || value !== undefined ? Config.succeed(value) : refuse(`${name} must be ${expected}.`)
  })

export const toBoolean = (lowerCase: string): boolean | undefined =>
  /^(true|yes|on|1)$/.test(lowerCase) ? true : /^(false|no|off|0)$/.test(lowerCase) ? false : undefined

export const boolean = (name: string): Config.Config<boolean | undefined> => parsed(name, "true or false", toBoolean)

export const choice = <const A extends string>(name: string, allowed: ReadonlyArray<A>): Config.Config<A | undefined> =>
  parsed(name, `one of ${allowed.join(", ")}`, (raw) => allowed.find((each) => each === raw))

/** As memcached's `-I` reads it: `k` is 1,024. */
export const size = (name: string): Config.Config<number | undefined> =>
  parsed(name, 'a whole number of bytes, or a size such as "512k" or "4m"', (raw) => {
    if (/^\d+\s*(b|bytes)?$/.test(raw)) return Number.parseInt(raw)
    const [, amount, unit] = /^(\d+(?:\.\d+)?)\s*([kmg])i?b?$/.exec(raw) ?? []
    return unit === undefined ? undefined : Math.floor(Number(amount) * 1024 ** ("kmg".indexOf(unit) + 1))
  })

// A bare number is refused: other clients read it as seconds, and Effect as milliseconds. Zero is zero in both.
const toDuration = (raw: string): Duration.Duration | undefined => {
  const spelt = raw
    .replace(/^0$/, "0 millis")
    .replace(/^\./, "0.")
    .replace(/(?<=\d)\s*(ms|msecs?|millis?|milliseconds?)$/, " millis")
    .replace(/(?<=\d)\s*(s|secs?|seconds?)$/, " seconds")
    .replace(/(?<=\d)\s*(m|mins?|minutes?)$/, " minutes")
  return Option.getOrUndefined(Duration.fromInput(spelt as Duration.Input))
}

export const timeout = (name: string): Config.Config<Duration.Duration | undefined> =>
  Config.flatMap(parsed(name, 'a duration with a unit, such as "500ms" or "2 seconds"', toDuration), (duration) =>
    duration === undefined || Duration.toMillis(duration) > 0
      ? Config.succeed(duration)
      : refuse(`${name} must be more than zero. The timeout cannot be turned off, but it can be long, such as "60s".`)
  )

/** Kubernetes sets `NAME_PORT=tcp://address:port` for every service. */
export const isServiceLink = (value: string): boolean => /^(tcp|udp|sctp):\/\//i.test(value)

export const port = (name: string): Config.Config<string | undefined> =>
  Config.flatMap(text(name), (raw) => {
    if (raw === undefined || isServiceLink(raw)) return Config.succeed(undefined)
    return /^\d{1,5}$/.test(raw) ? Config.succeed(raw) : refuse(`${name} must be a number from 1 to 65535.`)
  })
