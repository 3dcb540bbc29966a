import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Fiber } from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import { Scheduler } from "effect/Scheduler"
import type { Scope } from "effect/Scope"
import { backgroundClock, backgroundScheduler } from "./time.ts"

const tasks: Array<() => void> = []
let wake: () => void

// A promise's callback runs in the async context in which it was attached. The first is attached when this module
// loads, and each later one by its predecessor, so tasks never inherit a caller's `AsyncLocalStorage`.
const awaitTasks = (): void =>
  void new Promise<void>((resolve) => (wake = resolve)).then(() => {
    awaitTasks()
    for (const task of tasks.splice(0)) task()
  })
awaitTasks()

/** Starts an effect in a microtask, and returns a function that interrupts it. */
export type RunInBackground = (effect: Effect.Effect<unknown>) => () => void

/**
 * For work that outlives the call that caused it. The work does not retain that caller's async context, and its sleeps
 * do not keep the process alive. Closing the scope interrupts it.
 */
export const makeBackground: Effect.Effect<RunInBackground, never, Scope> = Effect.gen(function* () {
  const runFork = yield* FiberSet.makeRuntime().pipe(
    Effect.provideService(Clock.Clock, backgroundClock(yield* Clock.Clock))
  )
  return (effect) => {
    let fiber: Fiber<unknown> | undefined
    let isStopped = false
    tasks.push(() => {
      if (!isStopped) fiber = runFork(Effect.provideService(effect, Scheduler, backgroundScheduler))
      // The effect may have been stopped while `runFork` ran its first steps, before `fiber` was set.
      if (isStopped) fiber?.interruptUnsafe()
    })
    wake()
    return () => {
      isStopped = true
      fiber?.interruptUnsafe()
    }
  }
})
