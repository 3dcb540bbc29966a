import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Service } from "../../Backend.ts"
import type { Client } from "../../BaseClient.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import * as Replies from "../backend/replies.ts"
import { checkToken } from "../support/arguments.ts"
import { forever, toBigInt, toKeyList, toLifetime, toNewLifetime } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import { storeOver } from "../updates/loop.ts"
import { distinct, inSlices } from "./batches.ts"
import { store } from "./store.ts"

type Counted = Effect.Effect<Option.Option<bigint>, MemcachedError.MemcachedError>

const CREATE_ATTEMPTS = 10

/** Where the backend cannot create a counter, an add does; if another writer's add wins, the count is repeated. */
const count = (backend: Service, command: Command.Count, attempts = CREATE_ATTEMPTS): Counted => {
  const { initial, key, lifetime } = command
  const call = Effect.catchIf(
    backend.execute(command),
    (error) => error.reason._tag === "NotNumeric",
    // A lease placeholder is not a number to the server, but it is a miss to us. It may also have been filled by now.
    (error) =>
      Effect.flatMap(Replies.toOutcome(backend.execute({ _tag: "Gets", key })), (item) =>
        item._tag === "Miss"
          ? Effect.succeed(Replies.notFound)
          : item._tag === "Hit"
            ? backend.execute(command)
            : Effect.fail(error)
      )
  )
  return Effect.flatMap(call, (reply): Counted => {
    if (reply._tag === "Counter") return Effect.succeedSome(reply.value)
    if (initial === undefined) return Effect.succeedNone
    if (attempts === 0)
      return failCounted(MemcachedError.make("Contended", "Other writers kept creating and deleting the counter."))
    return Effect.flatMap(
      store(backend, storeOver(key, undefined, { value: initial.toString(), flags: 0, lifetime })),
      (added) => (added._tag === "Stored" ? Effect.succeedSome(initial) : count(backend, command, attempts - 1))
    )
  })
}

const isDone = (reply: { readonly _tag: string }): boolean => reply._tag === "Done"

type Methods = "delete" | "checkAndDelete" | "deleteMany" | "incr" | "decr" | "touch" | "serverFor"

/** The methods on keys that need no codec. */
export const keyMethods = (backend: Service): Pick<Client<unknown>, Methods> => {
  const toDelete = (key: string): Command.Delete => ({ _tag: "Delete", key, token: undefined })

  const counting =
    (direction: "incr" | "decr"): Client<unknown>["incr"] =>
    (key, delta = 1n, options) => {
      const lifetime = toLifetime(options)
      if (lifetime?._tag === "MemcachedError") return failCounted(lifetime)
      const initial = options?.initial === undefined ? undefined : toBigInt(options.initial)
      if (lifetime !== undefined && initial === undefined) {
        return failCounted(
          MemcachedError.make(
            "InvalidArgument",
            "An expiry applies only to a counter that this call creates. Give `initial` too, or use `touch`."
          )
        )
      }
      return count(backend, {
        _tag: "Count",
        key,
        direction,
        delta: toBigInt(delta),
        initial,
        lifetime: lifetime ?? forever
      })
    }

  return {
    delete: (key) => Effect.map(backend.execute(toDelete(key)), isDone),
    checkAndDelete: (key, token) => {
      const problem = checkToken(token)
      if (problem !== undefined) return failCounted(problem)
      return Effect.map(backend.execute({ _tag: "Delete", key, token }), ({ _tag }) =>
        _tag === "Done" ? "Deleted" : _tag
      )
    },
    deleteMany: (keys) => {
      const list = toKeyList(keys)
      if ("_tag" in list) return failCounted(list)
      return Effect.suspend(() => {
        const results = new Map<string, boolean>()
        const failures = new Map<string, MemcachedError.MemcachedError>()
        const run = inSlices(backend, list, distinct(toDelete), (key, outcome) =>
          outcome._tag === "MemcachedError" ? failures.set(key, outcome) : results.set(key, isDone(outcome))
        )
        return Effect.as(run, { results, failures })
      })
    },
    incr: counting("incr"),
    decr: counting("decr"),
    touch: (key, expiry) => {
      const lifetime = toNewLifetime(expiry)
      return lifetime._tag === "MemcachedError"
        ? failCounted(lifetime)
        : Effect.map(backend.execute({ _tag: "Touch", key, lifetime }), isDone)
    },
    serverFor: (key) => Effect.map(backend.execute({ _tag: "Locate", key }), ({ text }) => text)
  }
}
