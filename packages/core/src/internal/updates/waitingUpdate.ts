import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import { constVoid } from "effect/Function"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Caller } from "../backend/call.ts"
import { type Current, type Decision, backoffOf, type UpdateSettings } from "./attempt.ts"

/** Computes an update's change. It is synchronous, so that several steps can run between one read and one write. */
export type Step<B> = (current: Current | undefined, nowMillis: number) => Decision<B> | MemcachedError

export type StepExit = Exit.Exit<Decision<unknown>, MemcachedError>

/** How a caller's update ends. */
export type UpdateExit = Exit.Exit<unknown, MemcachedError>

export const runStep = <B>(
  step: Step<B>,
  current: Current | undefined,
  now: number
): Exit.Exit<Decision<B>, MemcachedError> => {
  try {
    const decision = step(current, now)
    return "_tag" in decision ? Exit.fail(decision) : Exit.succeed(decision)
  } catch (defect) {
    return Exit.die(defect)
  }
}

/** One caller's update in its key's queue. The caller's fiber sleeps until it is to run its step or get its result. */
export class WaitingUpdate implements Caller {
  readonly _tag = "Waiting"
  readonly context: Caller["context"]
  readonly cache: Caller["cache"]
  readonly settings: UpdateSettings
  readonly #step: Step<unknown>
  #backoff: Effect.Effect<void, MemcachedError> | undefined
  #backoffFiber: Fiber<void, MemcachedError> | undefined
  #wake: (next: Effect.Effect<unknown, MemcachedError>) => void = constVoid
  #onStepped: ((result: StepExit | undefined) => void) | undefined
  /** Its position in the queue's order of arrival. */
  sequence = 0
  /** The caller has been answered or interrupted. */
  hasLeft = false
  /** Set when its retries run out. It is delivered between writes, as a running write may still store the change. */
  retryFailure: UpdateExit | undefined

  constructor({ cache, context }: Caller, settings: UpdateSettings, step: Step<unknown>) {
    this.context = context
    this.cache = cache
    this.settings = settings
    this.#step = step
  }

  /** During a backoff it starts no write, but it takes part in those that other updates start. */
  get isBackingOff(): boolean {
    return this.#backoffFiber !== undefined
  }

  /** Suspends the caller's fiber until `step` or `answer` wakes it. */
  wait(onWaiting: () => void): Effect.Effect<unknown, MemcachedError> {
    return Effect.callback((resume) => {
      this.#wake = resume
      onWaiting()
    })
  }

  /** Runs the step in the caller's fiber, to keep its async context. The result is undefined if the caller has left. */
  step(current: Current | undefined, now: number, onStepped: (result: StepExit | undefined) => void): void {
    if (this.hasLeft) return onStepped(undefined)
    this.#onStepped = onStepped
    const stepAndWaitAgain = this.wait(() => this.#endStep(runStep(this.#step, current, now)))
    this.#wake(stepAndWaitAgain)
  }

  /** Starts the backoff after a CAS conflict. If the retry schedule has ended, it sets `retryFailure` instead. */
  backOff(onEnd: () => void): void {
    if (this.isBackingOff || this.hasLeft || this.retryFailure !== undefined) return
    this.#backoffFiber = Effect.runForkWith(this.context)((this.#backoff ??= backoffOf(this.settings.retry)))
    this.#backoffFiber.addObserver((exit) => {
      this.#backoffFiber = undefined
      if (this.hasLeft) return
      if (Exit.isFailure(exit)) this.retryFailure = exit
      onEnd()
    })
  }

  answer(result: UpdateExit): void {
    this.hasLeft = true
    this.#wake(result)
  }

  /** The caller has ended, with its result or by interruption. */
  leave(): void {
    this.hasLeft = true
    this.#backoffFiber?.interruptUnsafe()
    this.#endStep(undefined)
  }

  #endStep(result: StepExit | undefined): void {
    const onStepped = this.#onStepped
    this.#onStepped = undefined
    onStepped?.(result)
  }
}
