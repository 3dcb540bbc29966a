/**
 * Items that go when any of their tags is invalidated, for lists and pages whose keys nobody can name.
 */
import type { Client } from "./BaseClient.ts"
import { recordOf } from "./internal/backend/viewRecord.ts"
import { invalid } from "./internal/support/arguments.ts"
import { checkFunction } from "./internal/support/callArguments.ts"
import { failCounted } from "./internal/support/metrics.ts"
import type { AnyKeys } from "./internal/support/shapes.ts"
import type { MemcachedError } from "./MemcachedError.ts"

const METHODS = ["get", "getMany", "set", "getOrLoad", "getOrLoadMany"] as const

/** A view's methods for tagged items. Read a tagged key through nothing else, since its stored form differs. */
export interface TaggedCache<A> extends Pick<Client<A>, "get" | "getMany" | "set" | "getOrLoad" | "getOrLoadMany"> {}

const refusing = <A>(error: MemcachedError): TaggedCache<A> => {
  const refuse = () => failCounted(error)
  return { get: refuse, getMany: refuse, set: refuse, getOrLoad: refuse, getOrLoadMany: refuse }
}

/**
 * Stores each value with the tags that `tags` gives for it, at most 5,000, which `invalidateTags` then removes it by. A
 * hit takes two round trips. It needs clocks that agree within a second, and is `Unsupported` on replicas.
 *
 * @example
 * ```ts
 * const lists = TaggedCache.make(client.withSchema(Products), (products) => products.map(({ id }) => `product:${id}`))
 * const kettles = lists.getOrLoad("list:kettles", selectKettles, { ttl: "10 minutes" })
 * ```
 */
export const make = <A>(view: Client<A>, tags: (value: A, key: string) => string | AnyKeys): TaggedCache<A> => {
  const record = recordOf(view, ...METHODS)
  if (record === undefined)
    return refusing(invalid("view", `a view of a client whose ${METHODS.join(", ")} have not been replaced`, view))
  const problem = checkFunction("tags", tags)
  return problem === undefined ? record.withTags(tags) : refusing(problem)
}
