import { isUnavailable } from "./internal/backend/answers.ts"
import type { CasItem, Item } from "./internal/support/shapes.ts"
import type { MemcachedError } from "./MemcachedError.ts"

/** The outcome of a batch read. Every requested key is in exactly one of the three. */
export interface GetResult<A, I = Item<A>> {
  readonly hits: ReadonlyMap<string, I>
  readonly misses: ReadonlySet<string>
  readonly failures: ReadonlyMap<string, MemcachedError>
}

/** A `GetResult` whose hits carry tokens. */
export type GetsResult<A> = GetResult<A, CasItem<A>>

/** The values of the hits. Misses and failures are both left out. */
export const values = <A>(self: GetResult<A>): ReadonlyMap<string, A> =>
  new Map(Array.from(self.hits, ([key, item]) => [key, item.value]))

/** Merges two results. For a key in both, a hit beats a miss and a miss beats a failure; on a tie `that` wins. */
export const merge = <A, I>(self: GetResult<A, I>, that: GetResult<A, I>): GetResult<A, I> => {
  const hits = new Map([...self.hits, ...that.hits])
  const misses = new Set([...self.misses, ...that.misses].filter((key) => !hits.has(key)))
  const failures = [...self.failures, ...that.failures].filter(([key]) => !hits.has(key) && !misses.has(key))
  return { hits, misses, failures: new Map(failures) }
}

/** Counts the keys whose server was unavailable as misses, as `BaseClient.orMiss` does. Other failures stay failures. */
export const orMisses = <A, I>(self: GetResult<A, I>): GetResult<A, I> => {
  const misses = new Set(self.misses)
  const failures = new Map<string, MemcachedError>()
  for (const [key, error] of self.failures) {
    if (isUnavailable(error)) misses.add(key)
    else failures.set(key, error)
  }
  return { hits: self.hits, misses, failures }
}
