import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { deleteOf, storeOver } from "../backend/commands.ts"
import { ask, attempt, type Path, send } from "../backend/path.ts"
import { failCounted } from "../support/metrics.ts"
import { store } from "./store.ts"

type Failure = MemcachedError.MemcachedError
type Counted = Effect.Effect<Option.Option<bigint>, Failure>

const ATTEMPTS = 10

const contended = (): Counted =>
  failCounted(MemcachedError.make("Contended", "Other writers kept creating and deleting the counter."))

/** Where the server cannot create a counter, an add does. If another writer's add wins, the count is repeated. */
const create = (path: Path, command: Command.Count, attempts: number): Counted => {
  const { initial, key, lifetime } = command
  if (initial === undefined) return Effect.succeedNone
  if (attempts === 0) return contended()
  return Effect.flatMap(
    store(path, storeOver(key, undefined, { value: initial.toString(), flags: 0, lifetime })),
    (added) => (added._tag === "Stored" ? Effect.succeedSome(initial) : count(path, command, attempts - 1))
  )
}

/** A lease placeholder is not a number to the server, but it is a miss to us. It may also have been filled by now. */
const afterRefusal = (
  path: Path,
  command: Command.Count,
  error: Failure,
  attempts: number,
  seen?: Reply.Hit
): Counted =>
  Effect.flatMap(attempt(path, { _tag: "Gets", key: command.key }), (item): Counted => {
    if (item._tag === "Miss") {
      if (item.placeholder === undefined || command.initial !== undefined) return create(path, command, attempts)
      // The load may have read the number from before the change that this call stands for.
      return Effect.flatMap(send(path, deleteOf(command.key, item.placeholder)), ({ _tag }) =>
        _tag !== "Exists" ? Effect.succeedNone : attempts === 0 ? contended() : count(path, command, attempts - 1)
      )
    }
    // An item that stood there before and after a refusal was itself refused.
    if (item._tag === "MemcachedError" || (seen !== undefined && seen.token === item.token)) return Effect.fail(error)
    return attempts === 0 ? contended() : count(path, command, attempts - 1, item)
  })

export const count = (path: Path, command: Command.Count, attempts = ATTEMPTS, seen?: Reply.Hit): Counted =>
  ask(path, command, (answer) => {
    if (answer._tag === "Counter") return Effect.succeedSome(answer.value)
    if (answer._tag === "NotFound") return create(path, command, attempts)
    return answer.reason._tag === "NotNumeric"
      ? afterRefusal(path, command, answer, attempts, seen)
      : Effect.fail(answer)
  })
