/** Options that are valid, but plainly not what was meant. A program that has them runs, so most are only warned of. */
import type { MemcachedError } from "@effect-memcached/core/MemcachedError"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import type { Options } from "../../NodeMemcached.ts"
import { invalid } from "./invalid.ts"

const FIELDS = {
  discovery: ["endpoint", "interval", "placeBy"],
  auth: ["username", "password"],
  compression: ["threshold", "level", "flag", "maxInflatedSize"],
  telemetry: ["captureKeys"]
}

/** A variable as shells, Kubernetes, Windows and templates write it. */
const PLACEHOLDER = /\$\{.+\}|\$\(\w+\)|\$[A-Z][A-Z_]{2,}|%[A-Z_]{3,}%|\{\{.+\}\}/
/** A password may contain anything, so it must be nothing but a placeholder. */
const ONLY_PLACEHOLDER = new RegExp(`^(${PLACEHOLDER.source})$`)

/** True for a server or another object with a field such as `tls: true`, which has no effect there. */
export const asksForTls = (object: object): boolean =>
  Object.entries(object).some(
    ([name, value]) =>
      /^(use_?)?(tls|ssl|secure)$/i.test(name) && Boolean(value) && !/^(false|no|off|0)$/i.test(String(value))
  )

export const tlsIsOff = (what: string): MemcachedError =>
  invalid(`${what} asks for TLS, which only the \`tls\` option or MEMCACHED_TLS turns on.`)

export const checkForMistakes = Effect.fnUntraced(function* (options: Options): Effect.fn.Return<void, MemcachedError> {
  for (const [option, fields] of Object.entries(FIELDS)) {
    const given: unknown = options[option as keyof typeof FIELDS]
    if (!Predicate.isObject(given)) continue
    if (!options.tls && asksForTls(given)) return yield* tlsIsOff(`\`${option}\``)
    for (const [field, value] of Object.entries(given)) {
      if (value !== undefined && !fields.includes(field))
        yield* Effect.logWarning(`memcached ignores \`${option}.${field}\`. The fields are ${fields.join(", ")}.`)
    }
  }
  const { auth, keyPrefix } = options
  const password = Redacted.isRedacted(auth?.password) ? Redacted.value(auth.password) : undefined
  for (const [name, value, pattern] of [
    ["`keyPrefix` (MEMCACHED_KEY_PREFIX)", keyPrefix, PLACEHOLDER],
    ["`auth.username` (MEMCACHED_USERNAME)", auth?.username, PLACEHOLDER],
    ["`auth.password` (MEMCACHED_PASSWORD)", password, ONLY_PLACEHOLDER]
  ] as const) {
    if (typeof value === "string" && pattern.test(value))
      yield* Effect.logWarning(
        `memcached's ${name} seems to hold a variable that was not expanded. It is used as it is.`
      )
  }
})
