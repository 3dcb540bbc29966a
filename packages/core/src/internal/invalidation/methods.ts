/** The client's `invalidate`, `invalidateAll` and `invalidateTags`: their arguments. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Client } from "../../BaseClient.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import { enclosingNames, type Keyspace, namesIn } from "../backend/keyspace.ts"
import * as Tagged from "../formats/tags.ts"
import { checkOptionNames, invalid } from "../support/arguments.ts"
import { checkKeyInNamespace, checkKeyType, toKeyList, toLifetime } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import type { AnyKeys, Expiry } from "../support/shapes.ts"
import type { Invalidation } from "./delivery.ts"
import type { Invalidations } from "./invalidations.ts"

const toStaleMillis = (options: unknown): number | MemcachedError => {
  // `Effect.forEach(keys, client.invalidate)` passes an index.
  if (options === undefined || typeof options === "number") return 0
  if (!Predicate.isObject(options) || Duration.isDuration(options))
    return invalid("options", 'an object such as { staleFor: "1 minute" }', options)
  const misnamed = checkOptionNames(options, ["staleFor"])
  if (misnamed !== undefined) return misnamed
  const lifetime = toLifetime({ ttl: options.staleFor as Expiry["ttl"] })
  if (lifetime?._tag === "MemcachedError")
    return invalid("staleFor", 'a duration with its unit, such as "1 minute"', options.staleFor)
  return lifetime === undefined ? 0 : lifetime._tag === "For" ? lifetime.millis : Infinity
}

const notANamespace = (): MemcachedError =>
  makeError("InvalidArgument", "`invalidateAll` is for a namespace. A late `flush_all` would empty whole servers.")

export const invalidationMethods = (
  invalidations: Invalidations,
  { error, name }: Keyspace
): Pick<Client<unknown>, "invalidate" | "invalidateAll" | "invalidateTags"> => {
  /** As in any batch, a bad element does not keep the others from taking effect. */
  const invalidateEach = (
    given: string | AnyKeys,
    check: (element: string) => MemcachedError | undefined,
    toInvalidation: (element: string, now: number) => Invalidation
  ): Effect.Effect<void, MemcachedError> => {
    const list = error ?? (typeof given === "string" ? [given] : toKeyList(given))
    if ("_tag" in list) return failCounted(list)
    let problem: MemcachedError | undefined
    const isValid = (element: string): boolean => {
      const found = check(element)
      problem ??= found
      return found === undefined
    }
    const valid = [...new Set(list)].filter(isValid)
    const accepted = Effect.flatMap(Clock.currentTimeMillis, (now) =>
      invalidations.invalidate(valid.map((element) => toInvalidation(element, now)))
    )
    return problem === undefined ? accepted : Effect.andThen(accepted, failCounted(problem))
  }

  return {
    invalidate: (keys, options) => {
      const staleMillis = toStaleMillis(options)
      if (typeof staleMillis !== "number") return failCounted(staleMillis)
      return invalidateEach(keys, name === "" ? checkKeyType : checkKeyInNamespace, (key, now) => ({
        kind: "key",
        name,
        key,
        staleUntil: staleMillis > 0 ? now + staleMillis : 0
      }))
    },
    invalidateTags: (tags) =>
      invalidateEach(tags, Tagged.checkTag, (tag) => ({
        kind: "tag",
        name: "",
        key: Tagged.keyOf(tag),
        staleUntil: 0
      })),
    invalidateAll: Effect.suspend(() => {
      if (error !== undefined || name === "") return failCounted(error ?? notANamespace())
      const parent = enclosingNames(name).at(-2) ?? ""
      return invalidations.invalidate([{ kind: "namespace", name: parent, key: namesIn(name).at(-1)!, staleUntil: 0 }])
    })
  }
}
