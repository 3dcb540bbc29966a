/**
 * Named fields under one key, in one item. Every write is one atomic `modify` of the whole row.
 */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import type { Client, UpdateOptions } from "./BaseClient.ts"
import * as Change from "./Change.ts"
import type * as Check from "./Check.ts"
import type { Codec } from "./Codec.ts"
import { changeAtomically } from "./internal/conditions/atomic.ts"
import { toTest } from "./internal/conditions/checks.ts"
import * as Format from "./internal/formats/row.ts"
import { decode, toDraft, toItem } from "./internal/formats/values.ts"
import { invalid } from "./internal/support/arguments.ts"
import type { Expiry } from "./internal/support/shapes.ts"
import * as Utf8 from "./internal/support/utf8.ts"
import { type Methods, withViews } from "./internal/support/views.ts"
import type { MemcachedError } from "./MemcachedError.ts"

/** The expiry is that of the field being set, default none. It is judged by each reader's clock. */
export interface FieldOptions extends Expiry, Pick<UpdateOptions, "retry"> {}

/** Check one field, and set the same or another. */
export interface CheckAndSet<A> extends FieldOptions {
  readonly checkField: string
  /** Applied to the field's stored bytes. An expired field is a missing one. */
  readonly check: Check.Check
  /** Default: `checkField`. */
  readonly setField?: string | undefined
  readonly value: A
  /** Whether to decode and return the checked field's value from before. Default false. */
  readonly returnCheckValue?: boolean | undefined
}

/** How a `checkAndSet` ended. */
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
  /** True if the field was there. The item goes with its last field. */
  delete(key: string, field: string, options?: Pick<FieldOptions, "retry">): Effect.Effect<boolean, MemcachedError>
  /** Sets a field if the check holds, atomically. */
  checkAndSet(key: string, request: CheckAndSet<A>): Effect.Effect<CheckAndSetResult<A>, MemcachedError>

  /** A view whose fields use another codec. */
  adapt<B>(codec: Codec<B>): RowClient<B>
  /** A view whose fields are a schema's values as JSON. */
  withSchema<B, I>(schema: Schema.Codec<B, I>): RowClient<B>
  /** A view whose fields are UTF-8 text. */
  readonly withStrings: RowClient<string>
  /** A view of the fields' bytes. */
  readonly withBytes: RowClient<Uint8Array>
}

type Fields = Map<string, Format.Field>
type Op<A> = Effect.Effect<A, MemcachedError>

const checkName = (field: unknown): Op<void> =>
  typeof field === "string" && field.isWellFormed() && Utf8.byteLength(field) <= Format.MAX_NAME_BYTES
    ? Effect.void
    : Effect.fail(invalid("field", `well-formed text of at most ${Format.MAX_NAME_BYTES} bytes`, field))

const liveFields = (stored: Option.Option<Uint8Array>, now: number): Fields | MemcachedError => {
  const fields = Option.isSome(stored) ? Format.decode(stored.value) : new Map<string, Format.Field>()
  return "_tag" in fields ? fields : new Map(Array.from(fields).filter(([, field]) => field.expiresAt > now))
}

/** The item lives as long as its longest-lived field, so no protocol needs to tell its TTL. */
const toChange = (fields: Fields, now: number): Change.Change<Uint8Array> => {
  if (fields.size === 0) return Change.remove
  const latest = Array.from(fields.values()).reduce((max, field) => Math.max(max, field.expiresAt), now)
  // memcached's clock ticks in seconds, and may drop an item up to one early.
  return Change.write(Format.encode(fields), { ttl: Duration.millis(latest - now + 1000) })
}

const methodsFor = <A>(client: Client<Uint8Array>, codec: Codec<A>): Methods<RowClient<A>> => {
  const read = (key: string): Op<Fields> =>
    Effect.flatMap(client.get(key), (stored) =>
      Effect.flatMap(Clock.currentTimeMillis, (now) => {
        const fields = liveFields(stored, now)
        return "_tag" in fields ? Effect.fail(fields) : Effect.succeed(fields)
      })
    )

  const decodeField = (field: Format.Field | undefined): Op<Option.Option<A>> =>
    field === undefined ? Effect.succeedNone : Effect.asSome(decode(codec, field))

  /** Encodes a value, and gives the step that puts it into a row. */
  const prepare = Effect.fnUntraced(function* (name: string, value: A, expiry: Expiry | undefined) {
    yield* checkName(name)
    const draft = toDraft(codec, value, expiry)
    if ("_tag" in draft) return yield* draft
    const { flags, lifetime } = draft
    return (fields: Fields, now: number): void => {
      const expiresAt =
        lifetime._tag === "Forever" ? Infinity : lifetime._tag === "For" ? now + lifetime.millis : lifetime.epochMillis
      if (expiresAt > now) fields.set(name, { value: Utf8.toBytes(draft.value), flags, expiresAt })
      else fields.delete(name)
    }
  })

  const edit = <B>(
    key: string,
    options: FieldOptions | undefined,
    f: (fields: Fields, now: number) => readonly [result: B, isChanged: boolean] | MemcachedError
  ): Op<B> =>
    changeAtomically(
      client,
      key,
      (stored, now) => {
        const fields = liveFields(stored, now)
        if ("_tag" in fields) return fields
        const edited = f(fields, now)
        return "_tag" in edited ? edited : [edited[0], edited[1] ? toChange(fields, now) : Change.keep]
      },
      { retry: options?.retry }
    )

  const setMany: RowClient<A>["setMany"] = (key, entries, options) => {
    const list = Predicate.isIterable(entries) ? Array.from(entries) : undefined
    if (!list?.every(Array.isArray)) return Effect.fail(invalid("fields", "an iterable of [field, value]", entries))
    return Effect.flatMap(
      Effect.forEach(list, ([name, value]) => prepare(name, value, options)),
      (puts) =>
        edit(key, options, (fields, now) => {
          for (const put of puts) put(fields, now)
          return [undefined, puts.length > 0]
        })
    )
  }

  return {
    get: (key, name) =>
      Effect.andThen(
        checkName(name),
        Effect.flatMap(read(key), (fields) => decodeField(fields.get(name)))
      ),
    getAll: Effect.fnUntraced(function* (key) {
      const values = new Map<string, A>()
      for (const [name, field] of yield* read(key)) values.set(name, yield* decode(codec, field))
      return values
    }),
    set: (key, name, value, options) => setMany(key, [[name, value]], options),
    setMany,
    delete: (key, name, options) =>
      Effect.andThen(
        checkName(name),
        edit(key, options, (fields) => {
          const wasThere = fields.delete(name)
          return [wasThere, wasThere]
        })
      ),
    checkAndSet: Effect.fnUntraced(function* (key, request) {
      yield* checkName(request?.checkField)
      const put = yield* prepare(request.setField ?? request.checkField, request.value, request)
      const test = yield* Effect.fromResult(toTest(request.check))
      return yield* edit(key, request, (fields, now) => {
        const before = fields.get(request.checkField)
        const verdict = test(before?.value)
        if (Result.isFailure(verdict)) return verdict.failure
        // A copy, since the row is still to be written from these bytes.
        const checked =
          request.returnCheckValue === true && before !== undefined
            ? toItem(codec, { ...before, value: before.value.slice() })
            : undefined
        if (checked !== undefined && "_tag" in checked) return checked
        const set = verdict.success
        if (set) put(fields, now)
        return [{ set, checkValue: checked === undefined ? Option.none() : Option.some(checked.value) }, set]
      })
    })
  }
}

/** Rows on a client, with fields as bytes. An item that is not a row is a `CodecError` and is never overwritten. */
export const make = <A>(client: Client<A>): RowClient<Uint8Array> =>
  withViews((codec) => methodsFor(client.withBytes, codec))
