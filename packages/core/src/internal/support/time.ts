/**
 * Timers for the client's own work. A test runner may replace the global timers with fakes and later discard them with
 * their pending callbacks, which would leave a shared client stuck. So these "real" timers use `AbortSignal.timeout`,
 * which also does not keep the process alive.
 */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import { MixedScheduler } from "effect/Scheduler"

const MAX_TIMER_MILLIS = 2 ** 31 - 1

export const monotonicMillis = (clock: Clock.Clock): number => Number(clock.monotonicTimeNanosUnsafe()) / 1e6

/** Captured at load, because Node's own test runner can fake this too. */
const signalAfter = AbortSignal.timeout.bind(AbortSignal)

/** Returns a function that cancels the timer. */
type SetTimer = (task: () => void, millis: number) => () => void

const setSignalTimer: SetTimer = (task, millis) => {
  const signal = signalAfter(millis)
  signal.addEventListener("abort", task)
  return () => signal.removeEventListener("abort", task)
}

const { Deno: deno } = globalThis as { readonly Deno?: { unrefTimer(id: number): void } }
const [setTimeoutAtLoad, clearTimeoutAtLoad] = [setTimeout, clearTimeout]

/** On Deno, a signal that has a listener keeps the process alive. */
const setDenoTimer: SetTimer = (task, millis) => {
  const timer = setTimeoutAtLoad(task, millis)
  // Older versions identify a timer by a number.
  if (typeof timer === "number") deno!.unrefTimer(timer)
  else (timer as { unref(): void }).unref()
  return () => clearTimeoutAtLoad(timer)
}

const setRealTimer: SetTimer = (task, millis) =>
  (deno === undefined ? setSignalTimer : setDenoTimer)(task, Math.min(Math.ceil(millis), MAX_TIMER_MILLIS))

export const sleepOnRealTimer = (millis: number): Effect.Effect<void> =>
  Effect.callback((resume) => Effect.sync(setRealTimer(() => resume(Effect.void), millis)))

/** True for Effect's default clock, and false for a `TestClock` or any other. */
export const isLive = (clock: Clock.Clock): boolean => clock === Context.get(Context.empty(), Clock.Clock)

/** Makes the live clock sleep on real timers, which let the process exit. Any other clock is returned unchanged. */
export const backgroundClock = (clock: Clock.Clock): Clock.Clock =>
  isLive(clock)
    ? Object.assign(Object.create(clock) as Clock.Clock, {
        sleep: (duration: Duration.Duration) => sleepOnRealTimer(Math.max(0, Duration.toMillis(duration)))
      })
    : clock

/** A sleep that callers are waiting on. It uses a real timer, or the `TestClock` if there is one. */
export const sleepKeepingProcessAlive = (millis: number): Effect.Effect<void> =>
  Effect.clockWith((clock) =>
    isLive(clock) ? keepingProcessAlive(sleepOnRealTimer(millis), millis) : Effect.sleep(millis)
  )

/** `setImmediate` where there is one. Unlike a microtask, it runs after the callbacks of all sockets in this tick. */
export const { setImmediate: afterThisTick } = new MixedScheduler()

/** Runs each task after this tick, or on a real timer if `setImmediate` is faked and never fires. */
export const backgroundScheduler: MixedScheduler = new MixedScheduler("async", (task) => {
  const run = (): void => {
    cancel()
    task()
  }
  const cancels = [afterThisTick(run), setRealTimer(run, 1)]
  const cancel = (): void => cancels.forEach((each) => each())
  return cancel
})

/** Keeps the process alive while the effect runs, for at most `millis` plus a second. */
export const keepingProcessAlive = <A, E>(effect: Effect.Effect<A, E>, millis: number): Effect.Effect<A, E> =>
  Effect.acquireUseRelease(
    Effect.sync(() => ({
      // A test may swap the global timers before the effect ends.
      clear: clearTimeout,
      timer: setTimeout(constVoid, Math.min(millis + 1000, MAX_TIMER_MILLIS))
    })),
    () => effect,
    ({ clear, timer }) => Effect.sync(() => clear(timer))
  )

/** Milliseconds since 1970, by the clock of a fiber or of another caller. */
export const clockMillis = ({ context }: { readonly context: Context.Context<never> }): number =>
  Context.get(context, Clock.Clock).currentTimeMillisUnsafe()
