import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import { type Submit, submitOf, type Waiter, withSubmit } from "../direct.ts"
import { bind, countError } from "../metrics.ts"
import type { Outcome } from "../replies.ts"
import { fromFunction } from "./filter.ts"
import { traced } from "./tracing.ts"

type Observe = (command: Command.Keyed, outcome: Outcome, elapsedMillis: number) => void

/** Sees an outcome on its way to a waiter. */
class Observer implements Waiter {
  readonly #waiter: Waiter
  readonly #command: Command.Keyed
  readonly #observe: Observe

  constructor(waiter: Waiter, command: Command.Keyed, observe: Observe) {
    this.#waiter = waiter
    this.#command = command
    this.#observe = observe
  }

  get isAbandoned(): boolean {
    return this.#waiter.isAbandoned
  }

  settle(outcome: Outcome, index: number, elapsedMillis: number): void {
    this.#observe(this.#command, outcome, elapsedMillis)
    this.#waiter.settle(outcome, index, elapsedMillis)
  }
}

/** Counts every command, and gives it a span when its caller is inside a sampled one. */
export const withTelemetry = Effect.fnUntraced(function* (backend: Service, captureKeys: boolean) {
  const context = yield* Effect.context()
  const calls = bind(MemcachedMetrics.calls, context)
  const hits = bind(MemcachedMetrics.hits, context)
  const misses = bind(MemcachedMetrics.misses, context)
  const conflicts = bind(MemcachedMetrics.casConflicts, context)
  const latency = bind(MemcachedMetrics.latency, context)

  const count = (command: Command.Command, outcome: Outcome): void => {
    // A lease follows a read that has been counted already.
    if (command._tag === "Lease" && outcome._tag !== "MemcachedError") return
    switch (outcome._tag) {
      case "Hit":
      case "Versioned":
        return hits(1)
      case "Miss":
        return misses(1)
      case "Exists":
      case "NotFound":
        return "token" in command && command.token !== undefined ? conflicts(1) : undefined
      case "MemcachedError":
        return countError(outcome, context)
    }
  }

  const record = (command: Command.Command, exit: Exit.Exit<unknown, MemcachedError>, startedAt: number): undefined => {
    latency((performance.now() - startedAt) / 1000)
    if (exit._tag === "Failure") Option.map(Exit.findErrorOption(exit), (error) => countError(error, context))
    else if (command._tag === "Batch")
      (exit.value as ReadonlyArray<Outcome>).forEach((outcome, index) => count(command.commands[index]!, outcome))
    else if ("key" in command) count(command, exit.value as Outcome)
    else for (const outcome of (exit.value as ReadonlyMap<string, Outcome>).values()) count(command, outcome)
  }

  const instrumented = fromFunction((command) => {
    const call = backend.execute(command)
    if (isLocal(command)) return call
    return Effect.withFiber((fiber) => {
      calls(1)
      const startedAt = performance.now()
      const observed = fiber.cache.span?.sampled === true ? traced(backend, command, call, captureKeys) : call
      return Effect.onExitPrimitive(observed, (exit) => record(command, exit, startedAt), true)
    })
  })

  const next = submitOf(backend)
  if (next === undefined) return instrumented
  const observe: Observe = (command, outcome, elapsedMillis) => {
    latency(elapsedMillis / 1000)
    count(command, outcome)
  }
  const submit: Submit = (command, waiter, index) => {
    calls(1)
    next(command, new Observer(waiter, command, observe), index)
  }
  return withSubmit(instrumented, submit)
})

const isLocal = (command: Command.Command): boolean =>
  command._tag === "Locate" ||
  command._tag === "Health" ||
  (command._tag === "Batch" && command.commands[0]?._tag === "Locate")
