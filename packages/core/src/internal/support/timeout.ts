/**
 * The one timeout of this client. Time in which the process could not run, as with a blocked event loop, does not count
 * towards it, since the answer may be there already.
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import { monotonicMillis } from "./time.ts"

/** A timer that fires later than this shows that the event loop was blocked. */
const LATE_MILLIS = 25

/** A blocked event loop goes unnoticed until a sleep is due to end, so each sleep is a small part of the timeout. */
const CHECKS_PER_TIMEOUT = 10

/** Any number of waits under one timer. The times are monotonic milliseconds. */
export interface Waits {
  /** When the oldest wait began. Infinite if it is about to begin, and undefined if nothing waits. */
  readonly oldestSince: number | undefined
  /** The timeout counts from here if that is later. The timer moves it forward by the time that the process has lost. */
  progressAt: number
}

export interface Checks {
  /** Sleeps for at most this long, and returns how long it meant to. */
  readonly sleep: (millis: number) => Effect.Effect<number>
  readonly onWake: () => void
}

const plainChecks: Checks = { sleep: (millis) => Effect.as(Effect.sleep(millis), millis), onWake: constVoid }

/** Returns true when the oldest wait has timed out, and false when nothing waits. */
export const untilOverdue = Effect.fnUntraced(function* (
  waits: Waits,
  timeoutMillis: number,
  { onWake, sleep }: Checks = plainChecks
) {
  const clock = yield* Clock.Clock
  const start = (): number => Math.max(waits.oldestSince ?? Infinity, waits.progressAt)
  while (waits.oldestSince !== undefined) {
    const sleptAt = monotonicMillis(clock)
    const millis = Math.min(timeoutMillis / CHECKS_PER_TIMEOUT, start() + timeoutMillis - sleptAt)
    const pause = yield* sleep(Math.max(1, Math.ceil(millis)))
    const wokeAt = monotonicMillis(clock)
    const lost = wokeAt - sleptAt - pause
    if (lost > LATE_MILLIS) waits.progressAt = Math.min(start() + lost, wokeAt)
    onWake()
    // Timers run before I/O. Answers that have already arrived may end the wait, so yield and check again.
    if (start() + timeoutMillis <= wokeAt) yield* Effect.yieldNow
    if (start() + timeoutMillis <= wokeAt) return true
  }
  return false
})

/** The timeout for one effect. */
export const failAfter = <A, E, R, E2>(
  effect: Effect.Effect<A, E, R>,
  millis: number,
  error: () => E2
): Effect.Effect<A, E | E2, R> =>
  Effect.raceFirst(
    effect,
    Effect.clockWith((clock) =>
      Effect.andThen(
        untilOverdue({ oldestSince: monotonicMillis(clock), progressAt: -Infinity }, millis),
        Effect.failSync(error)
      )
    )
  )
