/** The types that several public modules share. `BaseClient` and `Twemcache` export them. */
import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type { CasToken } from "../../CasToken.ts"

/** The keys of a batch. It is not `Iterable<string>`, which would accept a single string. */
export type Keys = ReadonlyArray<string> | ReadonlySet<string>

/** What a batch takes: `Keys`, or an iterator such as `map.keys()`. Never a string. */
export type AnyKeys = Keys | (Iterable<string> & object)

/** A value with the 32 flag bits that were stored beside it. */
export interface Item<A> {
  readonly value: A
  readonly flags: number
}

/** An item with the token that `checkAndSet` and `checkAndDelete` take. */
export interface CasItem<A> extends Item<A> {
  readonly token: CasToken
}

/** An item with the version that `upsert` gave it, or 0 if it was written without one. */
export interface VersionedItem<A> extends Item<A> {
  readonly version: bigint
}

/** When an item expires. Giving both fields is an error. With neither, a write uses the view's default TTL, if any. */
export interface Expiry {
  /** Rounded up to whole seconds. A bare number is refused: Effect reads 60 as milliseconds, memcached as seconds. */
  readonly ttl?: Exclude<Duration.Input, number | bigint> | undefined
  /** A time in the past removes the item at once. A time after January 2038 is clamped to that. */
  readonly expiresAt?: DateTime.DateTime | Date | undefined
}

/** The options of every write. */
export interface WriteOptions extends Expiry {
  /** An unsigned 32-bit number, default 0. Refused when the codec sets the flags itself. */
  readonly flags?: number | undefined
}

/** The options of a write that may be conditional. */
export interface StoreOptions extends WriteOptions {
  /** Write only if there is no item, any item, or the item with this token. Default: always. */
  readonly when?: "absent" | "present" | CasToken | undefined
  /** Used as the condition if there is no `when`, so that an item from `gets` can be passed as the options. */
  readonly token?: CasToken | undefined
}
