import * as Effect from "effect/Effect"
import type { Client } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import { ask } from "../backend/path.ts"
import { checkToken } from "../support/arguments.ts"
import { failCounted } from "../support/metrics.ts"
import { concat } from "./concat.ts"
import { store, type StoreReply, toCasResult, toConditionalStore, toStore } from "./store.ts"
import { batchWriteMethods } from "./storeMany.ts"

type Methods = "set" | "store" | "storeMany" | "setMany" | "add" | "replace" | "checkAndSet" | "append" | "prepend"

const isStored = (reply: StoreReply): boolean => reply._tag === "Stored"

const toVoid = (answer: Answer): Effect.Effect<void, MemcachedError.MemcachedError> =>
  answer._tag === "MemcachedError" ? Effect.fail(answer) : Effect.void

export const writeMethods = <A>(keyspace: Keyspace, codec: Codec<A>): Pick<Client<A>, Methods> => {
  const { defaults, path, pendingWork } = keyspace
  const encoding = { codec, defaults }

  const conditional =
    (when: "absent" | "present"): Client<A>["add"] =>
    (key, value, options) =>
      Effect.map(pendingWork.track(store(path, toStore(encoding, key, value, options, when))), isStored)

  const concatenating =
    (mode: "append" | "prepend"): Client<A>["append"] =>
    (key, value) => {
      if (codec?.joinable !== true) {
        const message = `This codec's values cannot be joined, so ${mode} would corrupt the item. Use \`update\`.`
        return failCounted(MemcachedError.make("Unsupported", message))
      }
      const command = toStore(encoding, key, value)
      return command._tag === "MemcachedError"
        ? failCounted(command)
        : pendingWork.track(concat(path, { ...command, mode }))
    }

  return {
    set: (key, value, options) => {
      const command = toStore(encoding, key, value, options)
      return command._tag === "MemcachedError" ? failCounted(command) : ask(path, command, toVoid)
    },
    store: (key, value, options) =>
      Effect.map(pendingWork.track(store(path, toConditionalStore(encoding, key, value, options))), toCasResult),
    ...batchWriteMethods(keyspace, encoding),
    add: conditional("absent"),
    replace: conditional("present"),
    checkAndSet: (key, value, token, options) =>
      Effect.map(store(path, checkToken(token) ?? toStore(encoding, key, value, options, token, true)), toCasResult),
    append: concatenating("append"),
    prepend: concatenating("prepend")
  }
}
