/**
 * Reads and writes of a typed record that happen only when a predicate holds, each as one atomic step.
 */
import * as Data from "effect/Data"
import type * as Effect from "effect/Effect"
import type { Predicate } from "effect/Predicate"
import type { Stream } from "effect/Stream"
import type { Client, UpdateOptions } from "./BaseClient.ts"
import type { BatchResult } from "./BatchResult.ts"
import { arrayField } from "./internal/conditions/arrays.ts"
import { recordMethods } from "./internal/conditions/records.ts"
import type { Keys } from "./internal/support/shapes.ts"
import type { MemcachedError } from "./MemcachedError.ts"

/** How a conditional call ended. Nothing was written unless it is `Matched`. */
export type Outcome<A> = Data.TaggedEnum<{ Matched: { readonly value: A }; NotMatched: {}; NotFound: {} }>

interface OutcomeDefinition extends Data.TaggedEnum.WithGenerics<1> {
  readonly taggedEnum: Outcome<this["A"]>
}

/** Handles each of the three outcomes. */
export const match = Data.taggedEnum<OutcomeDefinition>().$match

/** The options of the array helpers. */
export interface ArrayOptions<A> extends UpdateOptions {
  /** A condition on the whole record. Default: none. */
  readonly when?: Predicate<A> | undefined
}

/** The options of `replace` and `replaceMany`. */
export interface ReplaceOptions extends UpdateOptions {
  /** Whether to store the value where there is no record, which is then `Matched`. Default false. */
  readonly orInsert?: boolean | undefined
}

/** The elements between two indices, with both ends included. -1 is the last. Give at least one of the three. */
export interface IndexRange<T> {
  /** Default 0. */
  readonly from?: number | undefined
  /** Default -1. */
  readonly to?: number | undefined
  /** Selects only those in the range that match. Default: all. */
  readonly where?: ((element: T, index: number) => boolean) | undefined
}

/** An index, where -1 is the last; a predicate on the elements; or a range. Selecting none is `NotMatched`. */
export type Selector<T> = number | ((element: T, index: number) => boolean) | IndexRange<T>

/** Atomic changes to one array: a record's field, or the record itself. A missing record is `NotFound`. */
export interface ArrayField<A, T> {
  /**
   * Inserts at `index`, by default at the end, and returns the new array. An index outside the array is `NotMatched`.
   */
  push(
    key: string,
    element: T,
    options?: ArrayOptions<A> & { readonly index?: number | undefined }
  ): Effect.Effect<Outcome<ReadonlyArray<T>>, MemcachedError>
  /** Removes all selected elements and returns them. */
  pop(
    key: string,
    selector: Selector<T>,
    options?: ArrayOptions<A>
  ): Effect.Effect<Outcome<ReadonlyArray<T>>, MemcachedError>
  /** Replaces all selected elements and returns the new array. */
  set(
    key: string,
    selector: Selector<T>,
    element: T,
    options?: ArrayOptions<A>
  ): Effect.Effect<Outcome<ReadonlyArray<T>>, MemcachedError>
  /** Reads from `start` up to but not including `end`, as `Array.slice` does. */
  range(
    key: string,
    start: number,
    end?: number,
    options?: Pick<ArrayOptions<A>, "when">
  ): Effect.Effect<Outcome<ReadonlyArray<T>>, MemcachedError>
  /** Reads the selected elements, each with its index. */
  select(
    key: string,
    selector: Selector<T>,
    options?: Pick<ArrayOptions<A>, "when">
  ): Effect.Effect<Outcome<ReadonlyArray<readonly [index: number, element: T]>>, MemcachedError>
}

/** The names of a record's fields that are arrays. */
export type ArrayKeys<A> = { [K in keyof A]-?: A[K] extends ReadonlyArray<unknown> ? K : never }[keyof A]

/**
 * Conditional calls on records. Predicates and update functions may run more than once, and a throw is a defect.
 * Batches are atomic per key only.
 */
export interface ConditionalClient<A> {
  /** Returns the record if it matches. */
  get(key: string, when: Predicate<A>): Effect.Effect<Outcome<A>, MemcachedError>
  /** Stores `value` if the record matches, and returns it. */
  replace(
    key: string,
    when: Predicate<A>,
    value: A,
    options?: ReplaceOptions
  ): Effect.Effect<Outcome<A>, MemcachedError>
  /** Stores `f` of the record if it matches, and returns the new record. */
  update(
    key: string,
    when: Predicate<A>,
    f: (current: A) => A,
    options?: UpdateOptions
  ): Effect.Effect<Outcome<A>, MemcachedError>
  /** Deletes the record if it matches, and returns it. */
  delete(
    key: string,
    when: Predicate<A>,
    options?: Pick<UpdateOptions, "retry">
  ): Effect.Effect<Outcome<A>, MemcachedError>

  /** `get` for each key. */
  getMany(keys: Keys, when: Predicate<A>): Effect.Effect<BatchResult<Outcome<A>>, MemcachedError>
  /** `replace` for each key, with its own value. */
  replaceMany(
    values: ReadonlyMap<string, A>,
    when: Predicate<A>,
    options?: ReplaceOptions
  ): Effect.Effect<BatchResult<Outcome<A>>, MemcachedError>
  /** `update` for each key. */
  updateMany(
    keys: Keys,
    when: Predicate<A>,
    f: (current: A, key: string) => A,
    options?: UpdateOptions
  ): Effect.Effect<BatchResult<Outcome<A>>, MemcachedError>
  /** `delete` for each key. */
  deleteMany(
    keys: Keys,
    when: Predicate<A>,
    options?: Pick<UpdateOptions, "retry">
  ): Effect.Effect<BatchResult<Outcome<A>>, MemcachedError>

  /**
   * The matching records among the keys that `Client.scan` lists. It reads every one of them, and is not a snapshot.
   */
  scan(
    when: Predicate<A>,
    options?: { readonly prefix?: string | undefined }
  ): Stream<readonly [key: string, record: A], MemcachedError>

  /** The helpers for a record that is itself an array. */
  array(): ArrayField<A, A extends ReadonlyArray<infer T> ? T : never>
  /** The helpers for an array field. */
  array<K extends ArrayKeys<A>>(field: K): ArrayField<A, A[K] extends ReadonlyArray<infer T> ? T : never>
}

/**
 * Conditional calls on a typed view.
 *
 * @example
 * ```ts
 * const players = Conditional.make(client.withSchema(Player))
 * const paid = players.update("player:1", ({ gold }) => gold >= 5, (player) => ({ ...player, gold: player.gold - 5 }))
 * ```
 */
export const make = <A>(client: Client<A>): ConditionalClient<A> => ({
  ...recordMethods(client),
  array: ((field?: keyof A) => arrayField(client, field)) as ConditionalClient<A>["array"]
})
