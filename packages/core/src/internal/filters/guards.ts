/**
 * `filters/` has the paths that `Backend.withFilters` wraps around every backend. From the outside in:
 *
 * - `telemetry.ts`: metrics (`counters.ts`) and spans (`tracing.ts`).
 * - This file and `keys.ts`: argument and key checks. A command that passes them is well formed, so no input can inject
 *   a second command on the wire.
 * - `compression.ts` and `decompression.ts`, if compression is on.
 * - `sizeLimit`, in this file.
 */
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { noTiming } from "../backend/call.ts"
import { type Path, type Rewrite, submitBatch } from "../backend/path.ts"
import { checkFlags, checkToken, checkUnsigned64, invalid } from "../support/arguments.ts"
import { maxValueBytes, surelyFits } from "../support/limits.ts"
import * as Utf8 from "../support/utf8.ts"

const OTHER_MODES: ReadonlySet<string> = new Set(["add", "replace", "append", "prepend"])

/** The usual mode is compared first, which saves a lookup. */
export const isStoreMode = (mode: string): boolean => mode === "set" || OTHER_MODES.has(mode)

const problemWith = (command: Command.Keyed): MemcachedError.MemcachedError | undefined => {
  switch (command._tag) {
    case "Store":
      if (!isStoreMode(command.mode)) return invalid("mode", "a storage mode", command.mode)
      return checkFlags(command.flags) ?? (command.token === undefined ? undefined : checkToken(command.token))
    case "Upsert":
      return checkFlags(command.flags) ?? checkUnsigned64("version", command.version)
    case "Delete":
      return command.token === undefined ? undefined : checkToken(command.token)
    case "MarkStale":
      return checkToken(command.token)
    case "Count":
      if (command.direction !== "incr" && command.direction !== "decr")
        return invalid("direction", "incr or decr", command.direction)
      return (
        checkUnsigned64("delta", command.delta) ??
        (command.initial === undefined ? undefined : checkUnsigned64("initial", command.initial))
      )
    default:
      return undefined
  }
}

// `sizes_enable`, `sizes_disable` and a trailing `noreply` get no END, which would block every later reply.
const isStatsArgs = (args: unknown): boolean =>
  typeof args === "string" && args.length <= 100 && /^(\w+( \w+)*)?$/.test(args) && !/^sizes_|\bnoreply$/.test(args)

const guardBroadcast = (command: Command.Broadcast): Command.Broadcast | MemcachedError.MemcachedError =>
  command._tag === "Stats" && !isStatsArgs(command.args)
    ? invalid("args", 'words that name a group of statistics, such as "slabs"', command.args)
    : command

/** Refuses a large value before it is sent, because memcached deletes the old item when it refuses one. */
export const sizeLimit = (itemSize: number): Rewrite => {
  return (command) => {
    if ((command._tag !== "Store" && command._tag !== "Upsert") || surelyFits(itemSize, command.value)) return command
    const size = Utf8.byteLength(command.value)
    const limit = maxValueBytes(itemSize, command.key)
    if (size <= limit) return command
    return MemcachedError.make(
      "ValueTooLarge",
      `The value has ${size} bytes, and the limit for this key is ${limit}. Raise \`maxItemSize\` from ${itemSize}, and memcached's -I with it.`
    )
  }
}

/** Checks each command's arguments, rewrites its key and checks its value, in one pass. */
export const withGuards = (next: Path, rewriteKey: Rewrite, checkValue: Rewrite): Path => {
  const guard: Rewrite = (command) => {
    const rewritten = problemWith(command) ?? rewriteKey(command)
    return rewritten._tag === "MemcachedError" ? rewritten : checkValue(rewritten)
  }
  return {
    isOpaque: next.isOpaque,
    submit: (command, call) => {
      if (command._tag === "Batch") return submitBatch(next, command.commands.map(guard), call)
      const guarded = "key" in command ? guard(command) : guardBroadcast(command)
      if (guarded._tag === "MemcachedError") call.settle(guarded, noTiming)
      else next.submit(guarded, call)
    }
  }
}
