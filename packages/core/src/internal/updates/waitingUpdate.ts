import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { constVoid } from "effect/Function"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Caller } from "../backend/call.ts"
import { type Backoff, backoffOf, type Current, type Decision, type UpdateSettings } from "./attempt.ts"
import type { UpdateState } from "./updateQueue.ts"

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

/** The caller of a combined update. Its fiber sleeps until it is to run its step, or gets its result. */
export class WaitingUpdate implements Caller {
  readonly _tag = "Waiting"
  readonly context: Caller["context"]
  readonly cache: Caller["cache"]
  readonly clock: Clock.Clock
  readonly settings: UpdateSettings
  readonly #step: Step<unknown>
  readonly #calledAt: number
  #backoff: Backoff | undefined
  #onStepped: ((result: StepExit | undefined) => void) | undefined
  /** Continues the caller's fiber with this effect. */
  wake: (next: Effect.Effect<unknown, MemcachedError>) => void = constVoid
  /** Its position in the order of arrival. Only the queue sets this and `state`. */
  sequence = 0
  state: UpdateState = { _tag: "Outside" }

  constructor({ cache, context }: Caller, settings: UpdateSettings, step: Step<unknown>) {
    this.context = context
    this.cache = cache
    this.clock = Context.get(context, Clock.Clock)
    this.settings = settings
    this.#step = step
    this.#calledAt = this.clock.currentTimeMillisUnsafe()
  }

  /** Suspends the caller's fiber until `wake` is called. */
  wait(onWaiting: () => void): Effect.Effect<unknown, MemcachedError> {
    return Effect.callback((resume) => {
      this.wake = resume
      onWaiting()
    })
  }

  /** Runs the step in the caller's fiber, to keep its async context. The result is undefined if that is interrupted. */
  step(current: Current | undefined, now: number, onStepped: (result: StepExit | undefined) => void): void {
    this.#onStepped = onStepped
    const stepAndWaitAgain = this.wait(() => this.endStep(runStep(this.#step, current, now)))
    this.wake(stepAndWaitAgain)
  }

  /** Lets the write go on, if it is waiting for this update's step. */
  endStep(result: StepExit | undefined): void {
    const onStepped = this.#onStepped
    this.#onStepped = undefined
    onStepped?.(result)
  }

  backoff(attemptedAt: number): ReturnType<Backoff> {
    return (this.#backoff ??= backoffOf(this.settings.retry, this.#calledAt))(attemptedAt)
  }
}
