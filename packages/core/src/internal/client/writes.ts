import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Client } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import { ask, type Path } from "../backend/path.ts"
import { checkToken } from "../support/arguments.ts"
import { failCounted } from "../support/metrics.ts"
import { join } from "./joins.ts"
import { isStored, store, toCasResult, toStore } from "./store.ts"
import { storeMany } from "./storeMany.ts"

type Methods = "set" | "store" | "storeMany" | "add" | "replace" | "checkAndSet" | "append" | "prepend"

const toVoid = (answer: Answer): Effect.Effect<void, MemcachedError.MemcachedError> =>
  answer._tag === "MemcachedError" ? Effect.fail(answer) : Effect.void

export const writeMethods = <A>(path: Path, codec: Codec<A>): Pick<Client<A>, Methods> => {
  const conditional =
    (when: "absent" | "present"): Client<A>["add"] =>
    (key, value, options) =>
      Effect.map(store(path, toStore(codec, key, value, options, when, false)), isStored)

  const joining =
    (mode: "append" | "prepend"): Client<A>["append"] =>
    (key, value) => {
      if (codec?.joinable !== true) {
        return failCounted(
          MemcachedError.make(
            "Unsupported",
            `This codec's values cannot be joined, so ${mode} would corrupt the item. Use \`update\`.`
          )
        )
      }
      const command = toStore(codec, key, value, undefined, undefined, false)
      return command._tag === "MemcachedError" ? failCounted(command) : join(path, { ...command, mode })
    }

  return {
    set: (key, value, options) => {
      const command = toStore(codec, key, value, options, undefined, false)
      return command._tag === "MemcachedError" ? failCounted(command) : ask(path, command, toVoid)
    },
    store: (key, value, options) =>
      Effect.map(store(path, toStore(codec, key, value, options, options?.when, true)), toCasResult),
    storeMany: (entries, ...surplus) =>
      Predicate.isObject(surplus.at(0))
        ? failCounted(MemcachedError.make("InvalidArgument", "Give the options of `storeMany` on each entry."))
        : storeMany(path, codec, entries),
    add: conditional("absent"),
    replace: conditional("present"),
    checkAndSet: (key, value, token, options) =>
      Effect.map(store(path, checkToken(token) ?? toStore(codec, key, value, options, token, true)), toCasResult),
    append: joining("append"),
    prepend: joining("prepend")
  }
}
