/** `incr` and `decr`, including creating a counter and finding a lease in its place. */
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { storeOver } from "../backend/commands.ts"
import { ask, attempt, type Path } from "../backend/path.ts"
import * as Placeholders from "../backend/placeholders.ts"
import { failCounted } from "../support/metrics.ts"
import { store } from "./store.ts"

type NewValue = Effect.Effect<Option.Option<bigint>, MemcachedError>

const MAX_ATTEMPTS = 10

const contended = (): NewValue =>
  failCounted(makeError("Contended", "Other writers kept creating and deleting the counter."))

const countAgain = (path: Path, command: Command.Count, attempts: number, seen?: Reply.Hit): NewValue =>
  attempts === 0 ? contended() : count(path, command, attempts - 1, seen)

/** Creates the counter with an add, for a server that cannot do so itself. If another add wins, counts again. */
const create = (path: Path, command: Command.Count, attempts: number): NewValue => {
  const { initial, key, lifetime } = command
  if (initial === undefined) return Effect.succeedNone
  if (attempts === 0) return contended()
  return Effect.flatMap(
    store(path, storeOver(key, undefined, { value: initial.toString(), flags: 0, lifetime })),
    (added) => (added._tag === "Stored" ? Effect.succeedSome(initial) : count(path, command, attempts - 1))
  )
}

/**
 * Handles `NotNumeric`. The server also says that of a leased key, which is really a miss and may have been filled
 * since. `seen` is the item that was read after the previous refusal.
 */
const afterNotNumeric = (
  path: Path,
  command: Command.Count,
  error: MemcachedError,
  attempts: number,
  seen?: Reply.Hit
): NewValue =>
  Effect.flatMap(attempt(path, { _tag: "Gets", key: command.key }), (item): NewValue => {
    if (item._tag === "Miss") {
      if (!Placeholders.isLease(item) || command.initial !== undefined) return create(path, command, attempts)
      return Effect.flatMap(Placeholders.endLease(path, command.key, item), (state) =>
        state === "missing" ? Effect.succeedNone : countAgain(path, command, attempts)
      )
    }
    // The item had the same token before and after the refusal, so it really is not a number.
    if (item._tag === "MemcachedError" || (seen !== undefined && seen.token === item.token)) return Effect.fail(error)
    return countAgain(path, command, attempts, item)
  })

export const count = (path: Path, command: Command.Count, attempts = MAX_ATTEMPTS, seen?: Reply.Hit): NewValue =>
  ask(path, command, (answer) => {
    if (answer._tag === "Counter") return Effect.succeedSome(answer.value)
    if (answer._tag === "NotFound") return create(path, command, attempts)
    return answer.reason._tag === "NotNumeric"
      ? afterNotNumeric(path, command, answer, attempts, seen)
      : Effect.fail(answer)
  })
