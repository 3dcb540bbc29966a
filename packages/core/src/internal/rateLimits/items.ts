/**
 * Keeps a limit's state in one item, and changes it by pure steps, so that concurrent callers share a CAS.
 *
 * A state says itself when it expires, by the callers' clocks. The item's TTL only clears it away, and is always longer.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Base64Url from "effect/encoding/Base64Url"
import * as Equal from "effect/Equal"
import * as Option from "effect/Option"
import type { Client } from "../../BaseClient.ts"
import * as Change from "../../Change.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { changeAtomically, type Decision } from "../updates/changeAtomically.ts"

interface State {
  readonly expiresAt: number
}

/** Gives the answer and the next state. It is given no state that has expired. */
export type Step<S, B> = (state: S | undefined, now: number) => readonly [answer: B, next: S | undefined]

/** Names the stored format. */
const NAMESPACE = "limit1"

/** A plain key is no longer than a hashed one, so a key prefix that has room for one has room for all. */
const PLAIN_KEY = /^[!-~]{0,43}$/

/** An item outlives its state by this, which covers the server's coarse clock and callers whose clocks differ a little. */
const SPARE_MILLIS = 60_000

const encoder = new TextEncoder()

const toItemKey = (kind: string, key: string): Effect.Effect<string> => {
  if (PLAIN_KEY.test(key)) return Effect.succeed(`${NAMESPACE}:${kind}:${key}`)
  // As JSON, because UTF-8 would make all lone surrogates alike.
  const digest = Effect.promise(() => crypto.subtle.digest("SHA-256", encoder.encode(JSON.stringify(key))))
  return Effect.map(digest, (hash) => `${NAMESPACE}:${kind}#${Base64Url.encode(new Uint8Array(hash))}`)
}

const decide = <S extends State, B>(step: Step<S, B>, stored: Option.Option<S>, now: number): Decision<S, B> => {
  const ifLive = (state: S | undefined) => (state !== undefined && state.expiresAt > now ? state : undefined)
  const current = ifLive(Option.getOrUndefined(stored))
  const [answer, next] = step(current, now)
  if (next === undefined || Equal.equals(ifLive(next), current)) return [answer, Change.keep]
  return [answer, Change.write(next, { ttl: Duration.millis(next.expiresAt - now + SPARE_MILLIS) })]
}

export const itemsOf =
  <S extends State>(client: Client<S>, kind: string) =>
  <B>(key: string, step: Step<S, B>): Effect.Effect<B, MemcachedError> =>
    Effect.flatMap(
      Effect.suspend(() => toItemKey(kind, key)),
      (itemKey) => changeAtomically(client, itemKey, (stored, now) => decide(step, stored, now), undefined, true)
    )
