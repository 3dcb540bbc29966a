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
    // The caller sees that the count is over the limit, and the refused tokens are not stored.
    if (limit !== undefined && count > limit) return [[count, endsAt - now], window]
    // A new window with a limit lasts `limit` intervals. One without grows by `tokens` intervals at each call.
    const keepsItsEnd = limit !== undefined && (window !== undefined || tokens <= 0)
    const expiresAt = keepsItsEnd ? endsAt : endsAt + refillMillis * (limit ?? tokens)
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
    const last = bucket ?? { tokens: limit, refilledAt: now }
    // Another process's clock may be ahead of this one, so `refilledAt` may be in the future.
    const gained = Math.floor((now - last.refilledAt) / refillMillis)
    const available = gained > 0 ? Math.min(limit, last.tokens + gained) : last.tokens
    const refilledAt = available >= limit ? now : last.refilledAt + (gained > 0 ? gained * refillMillis : 0)
    const remaining = available - wanted
    const tokens = remaining >= 0 || mayOverdraw ? remaining : available
    const expiresAt = refilledAt + Math.ceil(limit - tokens) * refillMillis
    const elapsedMillis = Math.max(0, now - refilledAt)
    return [[remaining, elapsedMillis], { tokens, refilledAt, expiresAt }]
  }
