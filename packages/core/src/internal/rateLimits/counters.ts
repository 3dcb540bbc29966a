/** The fixed window and the token bucket, as pure transitions. Times are milliseconds since 1970. */
import * as Schema from "effect/Schema"
import type { Transition } from "./items.ts"

export const Window = Schema.Struct({ count: Schema.Finite, expiresAt: Schema.Finite })

export const Bucket = Schema.Struct({ tokens: Schema.Finite, refilledAt: Schema.Finite, expiresAt: Schema.Finite })

/** With a limit, the first token opens a window of fixed length. Without one, every token lengthens it. */
export const takeFromWindow =
  (
    tokens: number,
    refillMillis: number,
    limit: number | undefined
  ): Transition<typeof Window.Type, readonly [count: number, ttl: number]> =>
  (window, now) => {
    const count = (window?.count ?? 0) + tokens
    const endsAt = window?.expiresAt ?? now
    if (limit !== undefined && count > limit) return [[count, endsAt - now], window]
    const opens = window === undefined && tokens > 0
    const expiresAt = endsAt + refillMillis * (limit === undefined ? tokens : opens ? limit : 0)
    return [[count, expiresAt - now], { count, expiresAt }]
  }

/** The bucket gains a token for each whole interval, and is forgotten once it would be full. */
export const takeFromBucket =
  (
    wanted: number,
    refillMillis: number,
    limit: number,
    mayOverdraw: boolean
  ): Transition<typeof Bucket.Type, readonly [remaining: number, elapsedMillis: number]> =>
  (bucket, now) => {
    const { refilledAt: since, tokens: had } = bucket ?? { tokens: limit, refilledAt: now }
    const gained = Math.floor((now - since) / refillMillis)
    const available = gained > 0 ? Math.min(limit, had + gained) : had
    const refilledAt = available >= limit ? now : gained > 0 ? since + gained * refillMillis : since
    const remaining = available - wanted
    const tokens = remaining >= 0 || mayOverdraw ? remaining : available
    return [
      // Another process's clock may be ahead of this one.
      [remaining, Math.max(0, now - refilledAt)],
      { tokens, refilledAt, expiresAt: refilledAt + Math.ceil(limit - tokens) * refillMillis }
    ]
  }
