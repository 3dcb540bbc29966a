/** Converts between the internal `Path` and the public `Backend`, in both directions. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import { isMemcachedError, type MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { type Answer, commandsOf, type Outcome, toAnswer, toReply } from "./answers.ts"
import type { Call } from "./call.ts"
import { ask, orFail, type Path } from "./path.ts"

// Keyed by the `execute` function, so that a user's `{ ...backend, execute }` is not mistaken for the original.
const paths = new WeakMap<Service["execute"], Path>()

/** The misses that built-in backends gave, with the backend and the key that each is about. */
const missedItems = new WeakMap<object, string>()
let backends = 0

/**
 * Identifies the item that a miss is about, even if a user's `Backend` has changed the key on its way. Undefined if
 * that backend made the reply itself.
 */
export const missedItemOf = (miss: Reply.Miss): string | undefined => missedItems.get(miss)

export const toService = (path: Path): Service => {
  const backend = ++backends
  const identify = (outcome: Outcome, { key }: Command.Keyed): Outcome => {
    if (outcome._tag !== "Miss" || path.isOpaque) return outcome
    const own = { ...outcome }
    missedItems.set(own, `${backend} ${key}`)
    return own
  }
  const toIdentifiedReply = (command: Command.Command, answer: Answer): unknown => {
    if (answer._tag === "Miss") return identify(answer, command as Command.Keyed)
    if (answer._tag !== "Batch") return toReply(answer)
    return answer.outcomes.map((outcome, index) => identify(outcome, commandsOf(command)[index]!))
  }
  const execute = ((command: Command.Command) =>
    ask(
      path,
      command,
      orFail((answer: Answer) => toIdentifiedReply(command, answer))
    )) as Service["execute"]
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
