/** The shapes that several public modules share. `BaseClient` and `Twemcache` export them. */
import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type { CasToken } from "../../CasToken.ts"

/** The keys of a batch. Not any `Iterable`, because a string is one. */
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

/** When an item goes. Neither field means never; both is an error. */
export interface Expiry {
  /** Rounded up to whole seconds. A bare number is refused: Effect reads 60 as milliseconds, memcached as seconds. */
  readonly ttl?: Exclude<Duration.Input, number | bigint> | undefined
  /** An instant in the past removes the item at once. One past January 2038 is clamped. */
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
  /** The condition if there is no `when`, so that an item from `gets` can be passed as it is. */
  readonly token?: CasToken | undefined
}
