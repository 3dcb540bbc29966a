import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import type { MemcachedError } from "../../MemcachedError.ts"
import { type Current, type Decision, pausesOf, type Retry } from "./attempt.ts"

export type Stepped = Exit.Exit<Decision<unknown>, MemcachedError>
export type Answer = Exit.Exit<unknown, MemcachedError>

/** A step that does not wait, so that others can follow it within one attempt. */
export type PureStep<B> = (current: Current | undefined, nowMillis: number) => Decision<B> | MemcachedError

export const runStep = <B>(
  step: PureStep<B>,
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

/** One caller of a shared update. Its fiber waits to be woken: to run its own step, or with its answer. */
export class Member {
  readonly _tag = "Member"
  readonly context: Context<never>
  readonly #step: PureStep<unknown>
  readonly #retry: Retry
  #pause: Effect.Effect<void, MemcachedError> | undefined
  #pausing: Fiber<void, MemcachedError> | undefined
  #wake: (next: Effect.Effect<unknown, MemcachedError>) => void = () => {}
  #onStepped: ((stepped: Stepped | undefined) => void) | undefined
  hasLeft = false
  /** A write that it shared was refused for its content, and it must find out whether that was its own. */
  goesAlone = false
  /** Its schedule has ended. It is told between two rounds, since a round under way may still store its change. */
  defeat: Answer | undefined

  constructor(context: Context<never>, retry: Retry, step: PureStep<unknown>) {
    this.context = context
    this.#retry = retry
    this.#step = step
  }

  /** While it pauses it starts no round, but it takes part in those that others start. */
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

  /** Runs the step in the caller's fiber, and so in its async context. Undefined if the caller has left. */
  step(current: Current | undefined, now: number): Effect.Effect<Stepped | undefined> {
    return Effect.callback((resume) => {
      if (this.hasLeft) return resume(Effect.undefined)
      const onStepped = (this.#onStepped = (stepped) => resume(Effect.succeed(stepped)))
      this.#wake(this.wait(() => onStepped(runStep(this.#step, current, now))))
    })
  }

  /** Counts a lost attempt. */
  pause(onEnd: () => void): void {
    if (this.isPausing || this.hasLeft || this.defeat !== undefined) return
    this.#pausing = Effect.runForkWith(this.context)((this.#pause ??= pausesOf(this.#retry)))
    this.#pausing.addObserver((exit) => {
      this.#pausing = undefined
      if (this.hasLeft) return
      if (Exit.isFailure(exit)) this.defeat = exit
      onEnd()
    })
  }

  answer(answer: Answer): void {
    this.hasLeft = true
    this.#wake(answer)
  }

  /** The caller has ended, with its answer or by interruption. */
  leave(): void {
    this.hasLeft = true
    this.#pausing?.interruptUnsafe()
    this.#onStepped?.(undefined)
  }
}
