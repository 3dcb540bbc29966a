/**
 * Keeps a limit's state in one item, and changes it with `update`, so that concurrent callers share a CAS.
 *
 * A state says itself when it expires, by the callers' clocks. The item's TTL only clears it away, and is always longer.
 */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Base64Url from "effect/encoding/Base64Url"
import * as Equal from "effect/Equal"
import * as Option from "effect/Option"
import type { Client } from "../../BaseClient.ts"
import type { MemcachedError } from "../../MemcachedError.ts"

/** Gives the answer and the next state. It is given no state that has expired. */
export type Step<S, B> = (state: S | undefined, now: number) => readonly [answer: B, next: S | undefined]

/** Names the stored format. */
const NAMESPACE = "limit1"

/** A plain key is no longer than a hashed one, so a key prefix that has room for one has room for all. */
const PLAIN_KEY = /^[!-~]{0,43}$/

/** An item outlives its state by at least the first, which covers the server's coarse clock, and usually by the second. */
const LEAST_SPARE_MILLIS = 5000
const SPARE_MILLIS = 60_000

const encoder = new TextEncoder()

const toItemKey = (kind: string, key: string): Effect.Effect<string> => {
  if (PLAIN_KEY.test(key)) return Effect.succeed(`${NAMESPACE}:${kind}:${key}`)
  // As JSON, because UTF-8 would make all lone surrogates alike.
  const digest = Effect.promise(() => crypto.subtle.digest("SHA-256", encoder.encode(JSON.stringify(key))))
  return Effect.map(digest, (hash) => `${NAMESPACE}:${kind}#${Base64Url.encode(new Uint8Array(hash))}`)
}

/** Throwing is how a function given to `update` stores nothing. */
const NO_WRITE = Symbol("no write")

/** `expectedMillis` is a guess at how long the next state will last. One that is too short costs a second round. */
export type Apply<S> = <B>(key: string, expectedMillis: number, step: Step<S, B>) => Effect.Effect<B, MemcachedError>

export const itemsOf = <S extends { readonly expiresAt: number }>(client: Client<S>, kind: string): Apply<S> =>
  Effect.fnUntraced(function* <B>(key: string, expectedMillis: number, step: Step<S, B>) {
    const clock = yield* Clock.Clock
    const itemKey = yield* toItemKey(kind, key)
    let ttlMillis = Math.max(0, expectedMillis) + SPARE_MILLIS
    while (true) {
      // Of the last run, which is the one that counts.
      let answer!: B
      let neededMillis = 0
      const change = (stored: Option.Option<S>): S => {
        const now = clock.currentTimeMillisUnsafe()
        const ifLive = (state: S | undefined) => (state !== undefined && state.expiresAt > now ? state : undefined)
        const current = ifLive(Option.getOrUndefined(stored))
        const [result, next] = step(current, now)
        const isChanged = next !== undefined && !Equal.equals(ifLive(next), current)
        answer = result
        neededMillis = isChanged ? next.expiresAt - now + LEAST_SPARE_MILLIS : 0
        if (!isChanged || neededMillis > ttlMillis) throw NO_WRITE
        return next
      }
      yield* Effect.catchDefect(client.update(itemKey, change, { ttl: Duration.millis(ttlMillis) }), (defect) =>
        defect === NO_WRITE ? Effect.void : Effect.die(defect)
      )
      if (neededMillis <= ttlMillis) return answer
      // `update` takes its TTL beforehand, and tokens that were booked far ahead need a longer one.
      ttlMillis = 2 * neededMillis
    }
  })
