/**
 * Time for the client's own work. A test runner may swap the global timers for fakes and then throw those away, and
 * the client must outlive that. It waits by `AbortSignal.timeout`, which also holds no process open.
 */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import { MixedScheduler } from "effect/Scheduler"

const LONGEST_TIMER_MILLIS = 2 ** 31 - 1

export const monotonicMillis = (clock: Clock.Clock): number => Number(clock.monotonicTimeNanosUnsafe()) / 1e6

/** Taken now, because Node's own test runner fakes it too. */
const signalAfter = AbortSignal.timeout.bind(AbortSignal)

/** Gives the function that cancels the timer. */
const setRealTimer = (task: () => void, millis: number): (() => void) => {
  const signal = signalAfter(Math.min(Math.ceil(millis), LONGEST_TIMER_MILLIS))
  signal.addEventListener("abort", task)
  return () => signal.removeEventListener("abort", task)
}

export const sleepOnRealTimer = (millis: number): Effect.Effect<void> =>
  Effect.callback((resume) => Effect.sync(setRealTimer(() => resume(Effect.void), millis)))

export const isLive = (clock: Clock.Clock): boolean => clock === Context.get(Context.empty(), Clock.Clock)

/** The same clock, with sleeps that cannot be lost and let the process exit. A `TestClock` stays in charge. */
export const backgroundClock = (clock: Clock.Clock): Clock.Clock =>
  isLive(clock)
    ? Object.assign(Object.create(clock) as Clock.Clock, {
        sleep: (duration: Duration.Duration) => sleepOnRealTimer(Math.max(0, Duration.toMillis(duration)))
      })
    : clock

/** A sleep that other callers depend on. It cannot be lost either, but it keeps the process alive. */
export const sleepKeepingProcessAlive = (millis: number): Effect.Effect<void> =>
  Effect.clockWith((clock) =>
    isLive(clock) ? keepingProcessAlive(sleepOnRealTimer(millis), millis) : Effect.sleep(millis)
  )

/** `setImmediate` where there is one. Unlike a microtask, it also gathers callers that different sockets woke. */
export const { setImmediate: afterThisTick } = new MixedScheduler()

/** Runs each task after this turn, or by a real timer if that never happens. */
export const backgroundScheduler: MixedScheduler = new MixedScheduler("async", (task) => {
  const run = (): void => {
    cancel()
    task()
  }
  const cancels = [afterThisTick(run), setRealTimer(run, 1)]
  const cancel = (): void => cancels.forEach((each) => each())
  return cancel
})

/** Keeps the process alive while an effect runs that takes at most about `millis`. */
export const keepingProcessAlive = <A, E>(effect: Effect.Effect<A, E>, millis: number): Effect.Effect<A, E> =>
  Effect.acquireUseRelease(
    Effect.sync(() => ({
      clear: clearTimeout,
      timer: setTimeout(constVoid, Math.min(millis + 1000, LONGEST_TIMER_MILLIS))
    })),
    () => effect,
    ({ clear, timer }) => Effect.sync(() => clear(timer))
  )

const STEPS = 10

/** A timeout that waits in steps, so that a blocked event loop uses up one step and not the whole limit. */
export const failAfter = <A, E, R, E2>(
  effect: Effect.Effect<A, E, R>,
  millis: number,
  error: () => E2
): Effect.Effect<A, E | E2, R> =>
  Effect.raceFirst(
    effect,
    Effect.andThen(
      Effect.replicateEffect(Effect.sleep(millis / STEPS), STEPS, { discard: true }),
      Effect.failSync(error)
    )
  )
