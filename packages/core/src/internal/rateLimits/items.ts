/**
 * The store of Effect's `RateLimiter`. A limit's state is one item, changed by pure transitions so that concurrent
 * callers can share one CAS. `counters.ts` and `adaptive.ts` have the transitions, and this file stores the states.
 *
 * A state holds its own expiry time, by the callers' clocks. The item's TTL is always longer, and only frees memory.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Base64Url from "effect/encoding/Base64Url"
import * as Equal from "effect/Equal"
import * as Option from "effect/Option"
import type { Client } from "../../BaseClient.ts"
import * as Change from "../../Change.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { changeAtomically, type Modification } from "../updates/changeAtomically.ts"

interface State {
  readonly expiresAt: number
}

/** Returns the result and the next state. An expired state is passed as undefined. */
export type Transition<S, B> = (state: S | undefined, now: number) => readonly [result: B, next: S | undefined]

/** Identifies the version of the stored format. */
const KEY_PREFIX = "limit1"

/** A key that does not match is hashed. A hash has 43 characters too, so where one fits, any key does. */
const PLAIN_KEY = /^[!-~]{0,43}$/

/** An item outlives its state by this, which covers the server's coarse clock and callers whose clocks differ a little. */
const TTL_MARGIN_MILLIS = 60_000

const encoder = new TextEncoder()

const toItemKey = (kind: string, key: string): Effect.Effect<string> => {
  if (PLAIN_KEY.test(key)) return Effect.succeed(`${KEY_PREFIX}:${kind}:${key}`)
  // Hashed as JSON, because UTF-8 would encode all lone surrogates alike.
  const digest = Effect.promise(() => crypto.subtle.digest("SHA-256", encoder.encode(JSON.stringify(key))))
  return Effect.map(digest, (hash) => `${KEY_PREFIX}:${kind}#${Base64Url.encode(new Uint8Array(hash))}`)
}

const decideWith =
  <S extends State, B>(transition: Transition<S, B>) =>
  (stored: Option.Option<S>, now: number): Modification<S, B> => {
    const ifLive = (state: S | undefined) => (state !== undefined && state.expiresAt > now ? state : undefined)
    const current = ifLive(Option.getOrUndefined(stored))
    const [result, next] = transition(current, now)
    if (next === undefined || Equal.equals(ifLive(next), current)) return [result, Change.keep]
    return [result, Change.write(next, { ttl: Duration.millis(next.expiresAt - now + TTL_MARGIN_MILLIS) })]
  }

/** Returns a function that applies a transition to a key's state. `kind` keeps apart the states of each algorithm. */
export const transitionRunner =
  <S extends State>(client: Client<S>, kind: string) =>
  <B>(key: string, transition: Transition<S, B>): Effect.Effect<B, MemcachedError> =>
    Effect.flatMap(
      Effect.suspend(() => toItemKey(kind, key)),
      (itemKey) => changeAtomically(client, itemKey, decideWith(transition), undefined, /* setsExpiry */ true)
    )
