/** Converts between the internal `Path` and the public `Backend`, in both directions. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Service } from "../../Backend.ts"
import { isMemcachedError, type MemcachedError } from "../../MemcachedError.ts"
import { type Answer, toAnswer } from "./answers.ts"
import type { Call } from "./call.ts"
import { type Path, send } from "./path.ts"

// Keyed by the `execute` function, so that a user's `{ ...backend, execute }` is not mistaken for the original.
const paths = new WeakMap<Service["execute"], Path>()

export const toService = (path: Path): Service => {
  const execute: Service["execute"] = (command) => send(path, command)
  paths.set(execute, path)
  return { execute }
}

/** The `MemcachedError` in a cause that holds nothing else. */
const onlyError = ({ reasons }: Cause.Cause<unknown>): MemcachedError | undefined => {
  const [reason] = reasons
  return reasons.length === 1 && Cause.isFailReason(reason!) && isMemcachedError(reason.error)
    ? reason.error
    : undefined
}

/**
 * Settles a call with an effect's result. The effect starts at once with the caller's context, and is interrupted if
 * the call is abandoned. `earlierMillis` is time already spent on the call, and is added to its timing.
 */
export const answerWith = (call: Call, effect: Effect.Effect<Answer, MemcachedError>, earlierMillis = 0): void => {
  const { rootCall } = call
  if (rootCall.isAbandoned) return
  const startedAt = performance.now() - earlierMillis
  const fiber = Effect.runForkWith(rootCall.context)(effect)
  if (fiber.pollUnsafe() === undefined) rootCall.onAbandon({ abandon: () => Fiber.interrupt(fiber) })
  fiber.addObserver((exit) => {
    const answer = Exit.isSuccess(exit) ? exit.value : onlyError(exit.cause)
    if (answer !== undefined) call.settle(answer, { millis: performance.now() - startedAt, server: undefined })
    else if (Exit.isFailure(exit)) rootCall.crash(exit.cause)
  })
}

/** Unwraps a backend that `toService` made. For any other, returns a path that runs its `execute`. */
export const toPath = (backend: Service, isOpaque = true): Path =>
  paths.get(backend.execute) ?? {
    isOpaque,
    submit: (command, call) =>
      answerWith(
        call,
        Effect.suspend(() => Effect.map(backend.execute(command), (reply) => toAnswer(command, reply)))
      )
  }
