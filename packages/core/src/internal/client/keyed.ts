import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { Client, CounterOptions } from "../../BaseClient.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { deleteOf } from "../backend/commands.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import { ask, orFail, send } from "../backend/path.ts"
import { distinct, inSlices } from "../backend/slices.ts"
import { markStale } from "../backend/staleMarks.ts"
import { checkToken } from "../support/arguments.ts"
import { toBigInt, toKeyList, toLifetime, toNewLifetime } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import { count } from "./incrDecr.ts"

const isDone = (reply: { readonly _tag: string }): boolean => reply._tag === "Done"

const doneOrFail = orFail(isDone)

type Methods = "delete" | "checkAndDelete" | "deleteMany" | "incr" | "decr" | "touch" | "markStale" | "serverFor"

/** The methods on keys that need no codec. */
export const keyMethods = ({ defaults, path, pendingWork }: Keyspace): Pick<Client<unknown>, Methods> => {
  const counting =
    (direction: "incr" | "decr"): Client<unknown>["incr"] =>
    (key: string, delta: bigint | number = 1n, options?: CounterOptions) => {
      const lifetime = toLifetime(options)
      if (lifetime?._tag === "MemcachedError") return failCounted(lifetime)
      const initial = options?.initial === undefined ? undefined : toBigInt(options.initial)
      if (lifetime !== undefined && initial === undefined) {
        const message =
          "An expiry applies only to a counter that this call creates. Give `initial` too, or use `touch`."
        return failCounted(MemcachedError.make("InvalidArgument", message))
      }
      const result = count(path, {
        _tag: "Count",
        key,
        direction,
        delta: toBigInt(delta),
        initial,
        lifetime: lifetime ?? defaults.lifetime
      })
      const tracked = initial === undefined ? result : pendingWork.track(result)
      // The cast fits the overload with `initial`, which never gives `None`.
      return tracked as Effect.Effect<Option.Some<bigint>, MemcachedError.MemcachedError>
    }

  return {
    delete: (key) => ask(path, deleteOf(key), doneOrFail),
    checkAndDelete: (key, token) => {
      const problem = checkToken(token)
      if (problem !== undefined) return failCounted(problem)
      return Effect.map(send(path, { _tag: "Delete", key, token }), ({ _tag }) => (_tag === "Done" ? "Deleted" : _tag))
    },
    deleteMany: (keys) => {
      const list = toKeyList(keys)
      if ("_tag" in list) return failCounted(list)
      return Effect.suspend(() => {
        const results = new Map<string, boolean>()
        const failures = new Map<string, MemcachedError.MemcachedError>()
        const run = inSlices(path, list, distinct(deleteOf), (key, outcome) =>
          outcome._tag === "MemcachedError" ? failures.set(key, outcome) : results.set(key, isDone(outcome))
        )
        return Effect.as(pendingWork.track(run), { results, failures })
      })
    },
    incr: counting("incr"),
    decr: counting("decr"),
    touch: (key, expiry) => {
      const lifetime = toNewLifetime(expiry)
      return lifetime._tag === "MemcachedError"
        ? failCounted(lifetime)
        : ask(path, { _tag: "Touch", key, lifetime }, doneOrFail)
    },
    markStale: (key, expiry) => {
      const lifetime = toLifetime(expiry)
      return lifetime?._tag === "MemcachedError"
        ? failCounted(lifetime)
        : pendingWork.track(markStale(path, key, lifetime))
    },
    serverFor: (key) => Effect.map(send(path, { _tag: "Locate", key }), ({ text }) => text)
  }
}
