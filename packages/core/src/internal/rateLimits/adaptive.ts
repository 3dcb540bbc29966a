/**
 * A limit learnt from a remote service's 429 responses, as pure transitions. The first 429 starts a cooldown. After the
 * cooldown the tokens are counted, and the second 429 makes that count the limit. A third starts over.
 *
 * The epoch goes up when learning starts or ends, and a 429 for a request from another epoch is ignored. Times are
 * milliseconds since 1970.
 */
import * as Duration from "effect/Duration"
import type { AdaptiveConsumeResult } from "effect/persistence/RateLimiter"
import * as Schema from "effect/Schema"
import type { Transition } from "./items.ts"

const { Finite } = Schema

export const Adaptive = Schema.Union([
  Schema.Struct({ phase: Schema.Literal("cooldown"), epoch: Finite, until: Finite, expiresAt: Finite }),
  Schema.Struct({ phase: Schema.Literal("learning"), epoch: Finite, since: Finite, count: Finite, expiresAt: Finite }),
  Schema.Struct({
    phase: Schema.Literal("learned"),
    epoch: Finite,
    limit: Finite,
    window: Finite,
    count: Finite,
    until: Finite,
    expiresAt: Finite
  })
])
type Adaptive = typeof Adaptive.Type

// The same values as in Effect's own rate limiter stores.
const REMEMBERED_MILLIS = 60_000
const MAX_WAIT_MILLIS = 3_600_000

export const clampMillis = (millis: number): number => (millis > 0 ? Math.min(millis, MAX_WAIT_MILLIS) : 1)

const result = (state: Adaptive, delayMillis: number): readonly [AdaptiveConsumeResult, Adaptive] => [
  { delay: delayMillis > 0 ? Duration.millis(delayMillis) : Duration.zero, epoch: state.epoch, phase: state.phase },
  state
]

/** Counts a request of `tokens`, and returns how long it must wait. */
export const admit =
  (tokens: number, fallbackWindowMillis: number): Transition<Adaptive, AdaptiveConsumeResult> =>
  (state, now) => {
    switch (state?.phase) {
      case undefined:
        return [{ delay: Duration.zero, epoch: 0, phase: "inactive" }, undefined]
      case "cooldown": {
        if (now < state.until) return result(state, state.until - now)
        const expiresAt = now + fallbackWindowMillis + REMEMBERED_MILLIS
        return result({ phase: "learning", epoch: state.epoch + 1, since: now, count: tokens, expiresAt }, 0)
      }
      case "learning":
        return result({ ...state, count: state.count + tokens }, 0)
      case "learned": {
        // Each token moves `until` on by its share of a window. A request waits for the window that its count falls in.
        const perToken = state.window / state.limit
        const count = (now < state.until ? state.count : 0) + tokens
        const until = Math.max(now, state.until) + perToken * tokens
        // The time since counting began, which was at `until - count * perToken`.
        const sinceFirstWindow = count * perToken - (until - now)
        const windowsAhead = Math.floor((count - 1) / state.limit)
        return result({ ...state, count, until }, windowsAhead * state.window - sinceFirstWindow)
      }
    }
  }

/** The remote service refused a request of `tokens`, and asked for a wait. */
export const noteRefusal =
  (epoch: number, tokens: number, waitMillis: number): Transition<Adaptive, void> =>
  (state, now) => {
    if (epoch !== (state?.epoch ?? 0)) return [undefined, state]
    if (state?.phase === "learning" && state.count > tokens) {
      const limit = state.count - tokens
      const window = clampMillis(now - state.since + waitMillis)
      const [until, expiresAt] = [state.since + window, now + window + REMEMBERED_MILLIS]
      return [undefined, { phase: "learned", epoch: epoch + 1, limit, window, count: limit, until, expiresAt }]
    }
    const until = Math.max(now + waitMillis, state?.phase === "cooldown" ? state.until : -Infinity)
    return [undefined, { phase: "cooldown", epoch, until, expiresAt: until + REMEMBERED_MILLIS }]
  }
