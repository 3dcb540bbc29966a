import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import * as Stream from "effect/Stream"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import { type Call, ChildCall, isTraced, type Observer, RootCall } from "../backend/call.ts"
import type { Path } from "../backend/path.ts"
import { Counters } from "./counters.ts"
import { CallSpan } from "./tracing.ts"

/** Commands that do no I/O get no span and no metrics. */
const isLocal = (command: Command.Command): boolean =>
  command._tag === "Locate" ||
  command._tag === "Health" ||
  (command._tag === "Batch" && command.commands[0]?._tag === "Locate")

/** Counts every command in the metrics of `context`, and gives it a span when its caller is traced. */
export const withTelemetry = (next: Path, context: Context<never>, captureKeys: boolean): Path => {
  const counters = Counters.of(context)

  const observerOf = (command: Command.Command, rootCall: RootCall): Observer => {
    const metricsObserver = counters.begin(command, rootCall)
    return isTraced(rootCall) ? new CallSpan(next, captureKeys, command, rootCall, metricsObserver) : metricsObserver
  }

  /** A scan is answered at once with a stream, so its span and duration cover the reading of that stream instead. */
  const scan = (command: Command.Scan, call: Call): void => {
    const childCall = new ChildCall(call.rootCall, (answer, timing) => {
      if (answer._tag !== "Scanned") return call.observedBy(observerOf(command, call.rootCall)).settle(answer, timing)
      const observed = Effect.withFiber((fiber) => {
        // This call is never submitted. It only gives the observer the context of the stream's reader.
        const observer = observerOf(command, new RootCall(fiber, Effect.succeed, constVoid, false))
        const startedAt = performance.now()
        // Not taken from the stream's exit, which may also be a failure of its reader.
        let outcome: Answer = answer
        const end = Effect.sync(() =>
          observer.observe(outcome, { millis: performance.now() - startedAt, server: undefined })
        )
        const noteError = (error: MemcachedError) => Effect.sync(() => (outcome = error))
        return Effect.succeed(Stream.ensuring(Stream.tapError(answer.endings, noteError), end))
      })
      call.settle({ ...answer, endings: Stream.unwrap(observed) }, timing)
    })
    next.submit(command, childCall)
  }

  return {
    isOpaque: next.isOpaque,
    submit: (command, call) => {
      if (isLocal(command)) next.submit(command, call)
      else if (command._tag === "Scan") scan(command, call)
      else next.submit(command, call.observedBy(observerOf(command, call.rootCall)))
    }
  }
}
