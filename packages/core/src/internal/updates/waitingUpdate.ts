import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import { constVoid } from "effect/Function"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Caller } from "../backend/call.ts"
import { type Current, type Decision, pausesOf, type UpdateSettings } from "./attempt.ts"

/** The function of an update. It is synchronous, so that others can follow it between one read and one write. */
export type Step<B> = (current: Current | undefined, nowMillis: number) => Decision<B> | MemcachedError

export type StepResult = Exit.Exit<Decision<unknown>, MemcachedError>

/** How a caller's update ends. */
export type Result = Exit.Exit<unknown, MemcachedError>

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

/** One caller's update in its key's queue. The caller's fiber waits to be woken: to run its step, or with its result. */
export class WaitingUpdate implements Caller {
  readonly _tag = "Waiting"
  readonly context: Caller["context"]
  readonly cache: Caller["cache"]
  readonly settings: UpdateSettings
  readonly #step: Step<unknown>
  #pause: Effect.Effect<void, MemcachedError> | undefined
  #pausing: Fiber<void, MemcachedError> | undefined
  #wake: (next: Effect.Effect<unknown, MemcachedError>) => void = constVoid
  #onStepped: ((result: StepResult | undefined) => void) | undefined
  /** Its place in the order of arrival. */
  number = 0
  hasLeft = false
  /** Set when its retries have run out. It is told between two writes, since one under way may still store its change. */
  contended: Result | undefined

  constructor({ cache, context }: Caller, settings: UpdateSettings, step: Step<unknown>) {
    this.context = context
    this.cache = cache
    this.settings = settings
    this.#step = step
  }

  /** While it pauses it starts no write, but it takes part in those that others start. */
  get isPausing(): boolean {
    return this.#pausing !== undefined
  }

  /** What the caller's fiber runs. */
  wait(onWaiting: () => void): Effect.Effect<unknown, MemcachedError> {
    return Effect.callback((resume) => {
      this.#wake = resume
      onWaiting()
    })
  }

  /** Runs the step in the caller's fiber, and so in its async context. The result is undefined if the caller has left. */
  step(current: Current | undefined, now: number, onStepped: (result: StepResult | undefined) => void): void {
    if (this.hasLeft) return onStepped(undefined)
    this.#onStepped = onStepped
    this.#wake(this.wait(() => this.#endStep(runStep(this.#step, current, now))))
  }

  /** Counts a lost attempt. */
  pause(onEnd: () => void): void {
    if (this.isPausing || this.hasLeft || this.contended !== undefined) return
    this.#pausing = Effect.runForkWith(this.context)((this.#pause ??= pausesOf(this.settings.retry)))
    this.#pausing.addObserver((exit) => {
      this.#pausing = undefined
      if (this.hasLeft) return
      if (Exit.isFailure(exit)) this.contended = exit
      onEnd()
    })
  }

  answer(result: Result): void {
    this.hasLeft = true
    this.#wake(result)
  }

  /** The caller has ended, with its result or by interruption. */
  leave(): void {
    this.hasLeft = true
    this.#pausing?.interruptUnsafe()
    this.#endStep(undefined)
  }

  #endStep(result: StepResult | undefined): void {
    const onStepped = this.#onStepped
    this.#onStepped = undefined
    onStepped?.(result)
  }
}
