/**
 * The fast path. Each Effect that a filter wraps around a call costs about as much as encoding and parsing it. So the
 * backends that can do their work synchronously also take commands by callback, and a call through them is one
 * `Effect.callback`. Any other backend in the stack, and any traced call, goes through `execute`.
 */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Service } from "../Backend.ts"
import type * as Command from "../Command.ts"
import type { MemcachedError } from "../MemcachedError.ts"
import type * as Reply from "../Reply.ts"
import { Call } from "./backend/call.ts"
import type { Outcome } from "./backend/replies.ts"

/** May settle the call before it returns. */
export type Submit = (command: Command.Keyed, call: Call) => void

// Beside the service and not on it, so that a user's `{ ...backend, execute }` cannot be bypassed.
const submits = new WeakMap<Service["execute"], Submit>()

export const submitOf = (backend: Service): Submit | undefined => submits.get(backend.execute)

export const withSubmit = (backend: Service, submit: Submit | undefined): Service => {
  if (submit !== undefined) submits.set(backend.execute, submit)
  return backend
}

type Result<A> = Effect.Effect<A, MemcachedError>

class Caller<R, A> extends Call {
  readonly #resume: (result: Result<A>) => void
  readonly #onReply: (reply: R) => Result<A>

  constructor(resume: (result: Result<A>) => void, onReply: (reply: R) => Result<A>) {
    super()
    this.#resume = resume
    this.#onReply = onReply
  }

  settle(outcome: Outcome, elapsedMillis: number): void {
    this.observer?.observe(outcome, elapsedMillis)
    if (this.isAbandoned) return
    this.#resume(outcome._tag === "MemcachedError" ? Effect.fail(outcome) : this.#onReply(outcome as R))
  }
}

/** Submits one command from inside `Effect.callback`. `onReply` runs in the socket's read loop, and must not throw. */
export const submitOne = <R, A>(
  submit: Submit,
  command: Command.Keyed,
  resume: (result: Result<A>) => void,
  onReply: (reply: R) => Result<A>
): Effect.Effect<void> => {
  const call = new Caller(resume, onReply)
  submit(command, call)
  return call
}

/** `flatMap(backend.execute(command), onReply)`, by the fast path where there is one. */
export const caller = <C extends Command.Keyed, A>(
  backend: Service,
  onReply: (reply: Reply.To<C>) => Result<A>
): ((command: C) => Result<A>) => {
  const execute = (command: C): Result<A> => Effect.flatMap(backend.execute(command), onReply)
  const submit = submitOf(backend)
  if (submit === undefined) return execute
  return (command) =>
    Effect.callback((resume) =>
      Fiber.getCurrent()?.cache.span?.sampled === true
        ? resume(execute(command))
        : submitOne(submit, command, resume, onReply)
    )
}
