import type { Clock } from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { monotonicMillis } from "../support/time.ts"
import type { Pipeline } from "./pipeline.ts"

/** A timer that fires later than this shows that the process itself was held up. */
const LATE_MILLIS = 25
const LONGEST_GRACE_MILLIS = 250

/**
 * The one timer of a pipeline. It succeeds with true when the oldest call is overdue, and with false when no call is
 * left to watch.
 */
export const watchDeadlines = Effect.fnUntraced(function* (pipeline: Pipeline, clock: Clock, timeoutMillis: number) {
  for (let deadline = pipeline.deadline; deadline < Infinity; deadline = pipeline.deadline) {
    yield* clock.sleep(Duration.millis(Math.max(0, Math.ceil(deadline - monotonicMillis(clock)))))
    const wokeAt = monotonicMillis(clock)
    const isOverdue = (): boolean => pipeline.deadline <= wokeAt

    // The delay was ours, not the server's: give back some of the time that was lost.
    const lateness = wokeAt - deadline
    if (isOverdue() && lateness > LATE_MILLIS)
      yield* clock.sleep(Duration.millis(Math.min(lateness, LONGEST_GRACE_MILLIS)))

    // Timers run before I/O, so replies may be lying in the socket. Read on while each turn brings something, but let
    // neither a trickle nor a flood put off the verdict for long.
    const readingSince = monotonicMillis(clock)
    for (let isFlowing = true; isFlowing && isOverdue();) {
      const { receivedChunks, receivedReplies } = pipeline
      yield* Effect.yieldNow
      const overtime = monotonicMillis(clock) - readingSince
      isFlowing =
        (pipeline.receivedChunks > receivedChunks && overtime < LONGEST_GRACE_MILLIS) ||
        (pipeline.receivedReplies > receivedReplies && overtime < timeoutMillis)
    }
    if (isOverdue()) return true
  }
  return false
})
