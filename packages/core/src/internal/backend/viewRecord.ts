/** What modules such as `Conditional` and `Lock` need to know of a view, beyond its public methods. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Client, UpdateOptions } from "../../BaseClient.ts"
import type { Change } from "../../Change.ts"
import type { Codec } from "../../Codec.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { TaggedCache } from "../../TaggedCache.ts"
import type { Methods } from "../support/views.ts"
import type { Keyspace } from "./keyspace.ts"

/** `modify` for a synchronous function. If that returns an error, the item is left unchanged. */
export type CombiningModify<A> = <B>(
  key: string,
  f: (current: Option.Option<A>, nowMillis: number) => readonly [result: B, change: Change<A>] | MemcachedError,
  options: UpdateOptions | undefined,
  setsExpiry: boolean
) => Effect.Effect<B, MemcachedError>

export interface ViewRecord<A> {
  readonly keyspace: Keyspace
  readonly codec: Codec<A>
  readonly combiningModify: CombiningModify<A>
  readonly withTags: (tagsOf: (value: A, key: string) => unknown) => TaggedCache<A>
  /** The view's methods as they were built. */
  readonly methods: Methods<Client<A>>
}

/** A view keeps its record under this key, so a copy such as `{ ...view }` has the record too. */
export const RECORD: unique symbol = Symbol("@effect-memcached/core/ViewRecord")

/**
 * The record of a view, for a caller that would use it in place of the methods in `bypassed`. Undefined if a user has
 * replaced one of those, or has written a client of their own.
 */
export const recordOf = <A>(
  view: Client<A>,
  ...bypassed: ReadonlyArray<keyof Methods<Client<A>>>
): ViewRecord<A> | undefined => {
  const record = (view as { readonly [RECORD]?: ViewRecord<A> } | undefined)?.[RECORD]
  return record !== undefined && bypassed.every((name) => view[name] === record.methods[name]) ? record : undefined
}

/** A view's `get` without its local cache. */
export const getFromServer = <A>(view: Client<A>, key: string): Effect.Effect<Option.Option<A>, MemcachedError> =>
  recordOf(view, "get")?.keyspace.maxCopyAgeMillis
    ? Effect.map(
        view.getWithFlag(key),
        Option.map(({ value }) => value)
      )
    : view.get(key)
