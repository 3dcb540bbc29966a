import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { keepingProcessAlive, monotonicMillis } from "../support/time.ts"
import type { Pipeline } from "./pipeline.ts"

/** Short, because the timer keeps the process alive until the tick after the last reply. */
const MAX_CHECK_MILLIS = 100

/** A timer that fires later than this shows that the process itself was held up. */
const LATE_MILLIS = 25

/**
 * The one timer of a pipeline. It succeeds with true when the connection is overdue, and with false when no call is
 * left to watch.
 */
export const watchDeadlines = Effect.fnUntraced(function* (
  pipeline: Pipeline,
  timeoutMillis: number,
  onCheck: () => void
) {
  const clock = yield* Clock.Clock
  // A block of the event loop is noticed only past the end of its tick, so a tick is a small part of the timeout.
  const checkMillis = Math.min(MAX_CHECK_MILLIS, timeoutMillis / 4)
  while (pipeline.size > 0) {
    const sleptAt = monotonicMillis(clock)
    const pause = Math.max(1, Math.ceil(Math.min(checkMillis, pipeline.deadline - sleptAt)))
    yield* keepingProcessAlive(Effect.sleep(pause), pause)
    const wokeAt = monotonicMillis(clock)
    if (wokeAt - sleptAt - pause > LATE_MILLIS) pipeline.extendDeadline(wokeAt - sleptAt - pause)
    onCheck()
    // Timers run before I/O, so replies may be lying in the socket.
    if (pipeline.deadline <= wokeAt) yield* Effect.yieldNow
    if (pipeline.deadline <= wokeAt) return true
  }
  return false
})
