import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { keepingProcessAlive, monotonicMillis } from "../support/time.ts"
import type { Pipeline } from "./pipeline.ts"

/** Short, because the timer keeps the process alive until the first check after the last reply. */
const MAX_CHECK_MILLIS = 100

/** A timer that fires later than this shows that the event loop was blocked. */
const LATE_MILLIS = 25

/**
 * The single timer for all of a pipeline's calls. Returns true when the deadline has passed, and false when no calls
 * are left.
 */
export const watchDeadlines = Effect.fnUntraced(function* (
  pipeline: Pipeline,
  timeoutMillis: number,
  onWake: () => void
) {
  const clock = yield* Clock.Clock
  // A blocked event loop goes unnoticed until a sleep is due to end, so each sleep is a small part of the timeout.
  const checkMillis = Math.min(MAX_CHECK_MILLIS, timeoutMillis / 4)
  while (pipeline.size > 0) {
    const sleptAt = monotonicMillis(clock)
    const pause = Math.max(1, Math.ceil(Math.min(checkMillis, pipeline.deadline - sleptAt)))
    yield* keepingProcessAlive(Effect.sleep(pause), pause)
    const wokeAt = monotonicMillis(clock)
    if (wokeAt - sleptAt - pause > LATE_MILLIS) pipeline.extendDeadline(wokeAt - sleptAt - pause)
    onWake()
    // Timers run before I/O. Replies that have already arrived may move the deadline, so yield and check again.
    if (pipeline.deadline <= wokeAt) yield* Effect.yieldNow
    if (pipeline.deadline <= wokeAt) return true
  }
  return false
})
