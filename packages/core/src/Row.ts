/**
 * Named fields under one key, in one item. Every write is one atomic change of the whole row.
 */
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type * as Schema from "effect/Schema"
import type { Client, UpdateOptions } from "./BaseClient.ts"
import type { Change } from "./Change.ts"
import type * as Check from "./Check.ts"
import type { Codec } from "./Codec.ts"
import type { Outcome } from "./Conditional.ts"
import { matchingFieldMethods, rowMethods } from "./internal/conditions/rows.ts"
import type { Expiry } from "./internal/support/shapes.ts"
import { withViews } from "./internal/support/views.ts"
import type { MemcachedError } from "./MemcachedError.ts"

/**
 * The options of a field's write. The expiry is the field's own, default none, and a zero TTL removes the field. Each
 * reader checks the expiry against its own clock.
 */
export interface FieldOptions extends Expiry, Pick<UpdateOptions, "retry"> {}

/** Check one field, and set the same or another. */
export interface CheckAndSet<A> extends FieldOptions {
  readonly checkField: string
  /** Applied to the field's stored bytes. An expired field is a missing one. */
  readonly check: Check.Check
  /** Default: `checkField`. */
  readonly setField?: string | undefined
  readonly value: A
  /** Whether to decode and return the checked field's previous value. Default false. */
  readonly returnCheckValue?: boolean | undefined
}

/** Check one field, and then set and delete several. */
export interface CheckAndMutate<A> extends Pick<CheckAndSet<A>, "checkField" | "check" | "returnCheckValue" | "retry"> {
  /** Applied in order. `Change.write` takes that field's expiry, default none, and `Change.remove` deletes it. */
  readonly changes: Iterable<readonly [field: string, change: Change<A>]>
}

/** How a `checkAndSet` or `checkAndMutate` ended. */
export interface CheckAndSetResult<A> {
  readonly set: boolean
  /** `None` when the field was missing, and always unless `returnCheckValue` was given. */
  readonly checkValue: Option.Option<A>
}

/** Rows whose fields are of one type. Views of other types may share a row, field by field. */
export interface RowClient<A> {
  /** One field's value. */
  get(key: string, field: string): Effect.Effect<Option.Option<A>, MemcachedError>
  /** All fields; none for a missing row. Fails if any of them is not of this view's type. */
  getAll(key: string): Effect.Effect<ReadonlyMap<string, A>, MemcachedError>
  /** Sets one field, and creates the row if need be. */
  set(key: string, field: string, value: A, options?: FieldOptions): Effect.Effect<void, MemcachedError>
  /** Sets several fields at once. */
  setMany(
    key: string,
    fields: Iterable<readonly [field: string, value: A]>,
    options?: FieldOptions
  ): Effect.Effect<void, MemcachedError>
  /** Removes a field, and returns whether it was there. Removing the last field deletes the item. */
  delete(key: string, field: string, options?: Pick<FieldOptions, "retry">): Effect.Effect<boolean, MemcachedError>
  /** Sets a field if the check holds, atomically. */
  checkAndSet(key: string, request: CheckAndSet<A>): Effect.Effect<CheckAndSetResult<A>, MemcachedError>
  /** Makes all the changes if the check holds, and none otherwise. */
  checkAndMutate(key: string, request: CheckAndMutate<A>): Effect.Effect<CheckAndSetResult<A>, MemcachedError>

  /** The fields that match; `NotMatched` if none does. Like `getAll`, it fails on a field of another type. */
  getWhere(
    key: string,
    where: (value: A, field: string) => boolean
  ): Effect.Effect<Outcome<ReadonlyMap<string, A>>, MemcachedError>
  /**
   * Stores `f` of each matching field, and returns the new values. Each keeps its expiry unless the options give one.
   */
  updateWhere(
    key: string,
    where: (value: A, field: string) => boolean,
    f: (value: A, field: string) => A,
    options?: FieldOptions
  ): Effect.Effect<Outcome<ReadonlyMap<string, A>>, MemcachedError>
  /** Deletes the fields that match, and returns them. */
  deleteWhere(
    key: string,
    where: (value: A, field: string) => boolean,
    options?: Pick<FieldOptions, "retry">
  ): Effect.Effect<Outcome<ReadonlyMap<string, A>>, MemcachedError>

  /** A view whose fields use another codec. */
  adapt<B>(codec: Codec<B>): RowClient<B>
  /** A view whose fields are a schema's values as JSON. */
  withSchema<B, I>(schema: Schema.Codec<B, I>): RowClient<B>
  /** A view whose fields are UTF-8 text. */
  readonly withStrings: RowClient<string>
  /** A view of the fields' bytes. */
  readonly withBytes: RowClient<Uint8Array>
}

/**
 * Rows on a client, with fields as bytes. An item that is not a row is a `CodecError` and is never overwritten.
 *
 * @example
 * ```ts
 * const opened = Row.make(client).withStrings.set("order:7", "state", "open")
 * ```
 */
export const make = <A>(client: Client<A>): RowClient<Uint8Array> =>
  withViews((codec) => ({ ...rowMethods(client.withBytes, codec), ...matchingFieldMethods(client.withBytes, codec) }))
