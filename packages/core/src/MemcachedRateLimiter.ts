/**
 * Runs Effect's `RateLimiter` on memcached. Effect marks that API unstable.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { RateLimiterError, RateLimiterStore, RateLimitStoreError } from "effect/persistence/RateLimiter"
import { BaseClient, type Client } from "./BaseClient.ts"
import { Adaptive, admit, noteRefusal, clampMillis } from "./internal/rateLimits/adaptive.ts"
import { Bucket, takeFromBucket, takeFromWindow, Window } from "./internal/rateLimits/counters.ts"
import { transitionRunner } from "./internal/rateLimits/items.ts"
import { invalid } from "./internal/support/arguments.ts"
import { failCounted } from "./internal/support/metrics.ts"
import type { MemcachedError } from "./MemcachedError.ts"

const TOO_MANY_REQUESTS = 429

const millisOf = (duration: unknown): number => (Duration.isDuration(duration) ? Duration.toMillis(duration) : NaN)

const toStoreError = (cause: MemcachedError): RateLimiterError =>
  new RateLimiterError({
    reason: new RateLimitStoreError({ message: `The memcached rate limiter failed. ${cause.message}`, cause })
  })

/** Runs the call, unless the key is not a string or one of `numbers` is not finite. */
const checked = <B>(
  key: string,
  numbers: Readonly<Record<string, number>>,
  call: Effect.Effect<B, MemcachedError>
): Effect.Effect<B, RateLimiterError> => {
  const bad = Object.entries(numbers).find(([, number]) => !Number.isFinite(number))
  const problem = typeof key === "string" ? bad && invalid(bad[0], "finite", bad[1]) : invalid("key", "a string", key)
  return Effect.mapError(problem === undefined ? call : failCounted(problem), toStoreError)
}

const makeStore = (client: Client<Uint8Array>): RateLimiterStore["Service"] => {
  const windows = transitionRunner(client.withSchema(Window), "w")
  const buckets = transitionRunner(client.withSchema(Bucket), "b")
  const adaptives = transitionRunner(client.withSchema(Adaptive), "a")

  return {
    fixedWindow: ({ key, limit, refillRate, tokens }) => {
      const millis = millisOf(refillRate)
      const call = windows(key, takeFromWindow(tokens, millis, limit))
      return checked(key, { tokens, limit: limit ?? 0, refillRate: millis }, call)
    },
    tokenBucket: ({ allowOverflow, key, limit, refillRate, tokens }) => {
      const millis = millisOf(refillRate)
      const call = buckets(key, takeFromBucket(tokens, millis, limit, allowOverflow))
      return checked(key, { tokens, limit, refillRate: millis }, call)
    },
    adaptiveConsume: ({ fallbackWindow, key, tokens }) => {
      const millis = millisOf(fallbackWindow)
      const call = adaptives(key, admit(tokens, millis))
      return checked(key, { tokens, fallbackWindow: millis }, call)
    },
    adaptiveFeedback: ({ epoch, key, retryAfter, status, tokens }) => {
      if (status !== TOO_MANY_REQUESTS || retryAfter === undefined) return Effect.void
      const millis = Duration.isDuration(retryAfter) ? clampMillis(Duration.toMillis(retryAfter)) : NaN
      const call = adaptives(key, noteRefusal(epoch, tokens, millis))
      return checked(key, { epoch, tokens, retryAfter: millis }, call)
    }
  }
}

/**
 * Provides the store for `RateLimiter.layer`. Any string is a key, and the counts are exact across processes whose
 * clocks agree. An eviction or a restart of the server resets a limit.
 */
export const layerStore: Layer.Layer<RateLimiterStore, never, BaseClient> = Layer.effect(
  RateLimiterStore,
  BaseClient.useSync(makeStore)
)
