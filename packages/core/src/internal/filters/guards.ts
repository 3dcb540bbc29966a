import * as Effect from "effect/Effect"
import type { Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { submitOf, withSubmit } from "../direct.ts"
import { checkFlags, checkToken, checkUnsigned64, invalid } from "../support/arguments.ts"
import { largestValue, surelyFits } from "../support/limits.ts"
import * as Utf8 from "../support/utf8.ts"
import { fromFunction, mapCommands, type Rewrite } from "./filter.ts"

const OTHER_MODES: ReadonlySet<string> = new Set(["add", "replace", "append", "prepend"])

const problemWith = (command: Command.Keyed): MemcachedError.MemcachedError | undefined => {
  switch (command._tag) {
    case "Store":
      if (command.mode !== "set" && !OTHER_MODES.has(command.mode))
        return invalid("mode", "a storage mode", command.mode)
      return checkFlags(command.flags) ?? (command.token === undefined ? undefined : checkToken(command.token))
    case "Upsert":
      return checkFlags(command.flags) ?? checkUnsigned64("version", command.version)
    case "Delete":
      return command.token === undefined ? undefined : checkToken(command.token)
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

// `sizes_enable` and `sizes_disable` are answered without an END, which would hold up every later reply. So
// is `noreply`.
const isStatsArgs = (args: unknown): boolean =>
  typeof args === "string" && args.length <= 100 && /^(\w+( \w+)*)?$/.test(args) && !/^sizes_|\bnoreply$/.test(args)

/** Refuses a large value before it is sent, because memcached deletes the old item when it refuses one. */
export const sizeLimit = (itemSize: number): Rewrite => {
  return (command) => {
    if ((command._tag !== "Store" && command._tag !== "Upsert") || surelyFits(itemSize, command.value)) return command
    const size = Utf8.byteLength(command.value)
    const limit = largestValue(itemSize, command.key)
    if (size <= limit) return command
    return MemcachedError.make(
      "ValueTooLarge",
      `The value has ${size} bytes, and the limit for this key is ${limit}. Raise \`maxItemSize\` from ${itemSize}, and memcached's -I with it.`
    )
  }
}

/** Keeps anything that a caller passes from becoming a second command, whichever face it came through. One pass does it all. */
export const withGuards = (backend: Service, rewriteKey: Rewrite, limitSize: Rewrite): Service => {
  const keyed = mapCommands(backend, (command) => {
    const rewritten = problemWith(command) ?? rewriteKey(command)
    return rewritten._tag === "MemcachedError" ? rewritten : limitSize(rewritten)
  })
  const checked = fromFunction((command) =>
    command._tag === "Stats" && !isStatsArgs(command.args)
      ? Effect.fail(invalid("args", 'words that name a group of statistics, such as "slabs"', command.args))
      : keyed.execute(command)
  )
  return withSubmit(checked, submitOf(keyed))
}
