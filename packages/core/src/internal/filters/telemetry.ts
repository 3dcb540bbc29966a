import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Outcome } from "../backend/replies.ts"
import { type Submit, submitOf, withSubmit } from "../direct.ts"
import { fromFunction } from "./filter.ts"
import { Tally } from "./tally.ts"
import { traced } from "./tracing.ts"

const isLocal = (command: Command.Command): boolean =>
  command._tag === "Locate" ||
  command._tag === "Health" ||
  (command._tag === "Batch" && command.commands[0]?._tag === "Locate")

const count = (tally: Tally, command: Command.Command, outcome: Outcome): void => {
  // A lease follows a read that has been counted already.
  if (command._tag !== "Lease" || outcome._tag === "MemcachedError") tally.count(outcome)
  const isRefused = outcome._tag === "Exists" || outcome._tag === "NotFound"
  if (isRefused && "token" in command && command.token !== undefined) tally.conflicts++
}

const countAll = (tally: Tally, command: Command.Command, exit: Exit.Exit<unknown, MemcachedError>): void => {
  if (Exit.isFailure(exit)) {
    Option.map(Exit.findErrorOption(exit), (error) => tally.count(error))
  } else if (command._tag === "Batch") {
    const outcomes = exit.value as ReadonlyArray<Outcome>
    outcomes.forEach((outcome, index) => count(tally, command.commands[index]!, outcome))
  } else {
    const outcomes = "key" in command ? [exit.value as Outcome] : (exit.value as ReadonlyMap<string, Outcome>).values()
    for (const outcome of outcomes) count(tally, command, outcome)
  }
}

/** Counts every command, and gives it a span when its caller is inside a sampled one. */
export const withTelemetry = Effect.fnUntraced(function* (backend: Service, captureKeys: boolean) {
  const tally = Tally.of(yield* Effect.context())

  const instrumented = fromFunction((command) => {
    const call = backend.execute(command)
    if (isLocal(command)) return call
    return Effect.withFiber((fiber) => {
      tally.calls++
      const startedAt = performance.now()
      const record = (exit: Exit.Exit<unknown, MemcachedError>): undefined => {
        tally.time(performance.now() - startedAt)
        countAll(tally, command, exit)
      }
      const observed = fiber.cache.span?.sampled === true ? traced(backend, command, call, captureKeys) : call
      return Effect.onExitPrimitive(observed, record, true)
    })
  })

  const next = submitOf(backend)
  if (next === undefined) return instrumented
  // Only reads and plain sets come this way, so there are no conflicts to count.
  const submit: Submit = (command, call) => {
    tally.calls++
    call.observer = tally
    next(command, call)
  }
  return withSubmit(instrumented, submit)
})
