import type { Context } from "effect/Context"
import type * as Command from "../../Command.ts"
import type { Path } from "../backend/path.ts"
import { Tally } from "./tally.ts"
import { CallSpan, isTraced } from "./tracing.ts"

const isLocal = (command: Command.Command): boolean =>
  command._tag === "Locate" ||
  command._tag === "Health" ||
  (command._tag === "Batch" && command.commands[0]?._tag === "Locate")

/** Counts every command in the metrics of `context`, and gives it a span when its caller is traced. */
export const withTelemetry = (next: Path, context: Context<never>, captureKeys: boolean): Path => {
  const tally = Tally.of(context)
  const tracing = { next, captureKeys }
  return {
    isOpaque: next.isOpaque,
    submit: (command, call) => {
      if (isLocal(command)) return next.submit(command, call)
      const counter = tally.begin(command)
      const observer = isTraced(call.origin) ? new CallSpan(tracing, command, call.origin, counter) : counter
      next.submit(command, call.observedBy(observer))
    }
  }
}
