/** Reads and atomically changes a row: one item that holds named fields, each with its own flags and expiry. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Client } from "../../BaseClient.ts"
import * as Change from "../../Change.ts"
import type { Codec } from "../../Codec.ts"
import type { Lifetime } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { FieldOptions } from "../../Row.ts"
import { getFromServer } from "../backend/viewRecord.ts"
import * as Format from "../formats/row.ts"
import { type EncodedValue, encodeValue } from "../formats/values.ts"
import { invalid } from "../support/arguments.ts"
import type { WriteOptions } from "../support/shapes.ts"
import * as Utf8 from "../support/utf8.ts"
import { changeAtomically } from "../updates/changeAtomically.ts"
import { deferEncoding } from "../updates/values.ts"
import { type Op, toEffect } from "./outcomes.ts"

export type Fields = ReadonlyMap<string, Format.Field>

/** One change to a row, checked and encoded beforehand. Without `value` it deletes the field. */
export interface Mutation {
  readonly name: string
  readonly value?: EncodedValue
}

export const checkName = (field: unknown): MemcachedError | undefined =>
  typeof field === "string" && field.isWellFormed() && Utf8.byteLength(field) <= Format.MAX_NAME_BYTES
    ? undefined
    : invalid("field", `well-formed text of at most ${Format.MAX_NAME_BYTES} bytes`, field)

const endOf = (lifetime: Lifetime, now: number): number =>
  lifetime._tag === "Forever" ? Infinity : lifetime._tag === "For" ? now + lifetime.millis : lifetime.epochMillis

/** A decoded row. The steps of one write change it in place, so each costs the same however large the row is. */
class DecodedRow {
  readonly fields: Map<string, Format.Field>
  #prunedAt: number | undefined
  #latestExpiry = -Infinity
  /** How many fields expire at `#latestExpiry`. At zero, that value must be recomputed. */
  #latestCount = 0

  constructor(fields = new Map<string, Format.Field>()) {
    this.fields = fields
  }

  /** Drops the fields that have expired. */
  prune(now: number): this {
    if (this.#prunedAt === now) return this
    this.#prunedAt = now
    for (const [name, { expiresAt }] of this.fields) if (expiresAt <= now) this.#remove(name)
    return this
  }

  apply({ name, value }: Mutation, now: number): void {
    if (value === undefined) return this.#remove(name)
    const expiresAt = endOf(value.lifetime, now)
    if (expiresAt <= now) return this.#remove(name)
    this.#uncount(name)
    this.fields.set(name, { value: Utf8.toBytes(value.value), flags: value.flags, expiresAt })
    if (this.#latestCount > 0) this.#count(expiresAt)
  }

  get latestExpiry(): number {
    if (this.#latestCount > 0) return this.#latestExpiry
    this.#latestExpiry = -Infinity
    for (const { expiresAt } of this.fields.values()) this.#count(expiresAt)
    return this.#latestExpiry
  }

  #remove(name: string): void {
    this.#uncount(name)
    this.fields.delete(name)
  }

  #count(expiresAt: number): void {
    if (expiresAt > this.#latestExpiry) [this.#latestExpiry, this.#latestCount] = [expiresAt, 0]
    if (expiresAt === this.#latestExpiry) this.#latestCount++
  }

  #uncount(name: string): void {
    if (this.#latestCount > 0 && this.fields.get(name)?.expiresAt === this.#latestExpiry) this.#latestCount--
  }
}

/** An item that is not a row decodes to the error that says why. */
const rowCodec = deferEncoding<DecodedRow | MemcachedError>({
  encode: (row) => Format.encode((row as DecodedRow).fields),
  decode: (bytes) => {
    const fields = Format.decode(bytes)
    return "_tag" in fields ? fields : new DecodedRow(fields)
  }
})

const liveRow = (stored: Option.Option<DecodedRow | MemcachedError>, now: number): DecodedRow | MemcachedError =>
  Option.isNone(stored) ? new DecodedRow() : "_tag" in stored.value ? stored.value : stored.value.prune(now)

/** The item lives as long as its longest-lived field, so its TTL never has to be read from the server. */
const toChange = (row: DecodedRow, now: number): Change.Change<DecodedRow> =>
  // One second is added, because memcached's clock ticks in seconds and may drop an item that much early.
  row.fields.size === 0 ? Change.remove : Change.write(row, { ttl: Duration.millis(row.latestExpiry - now + 1000) })

/** Sets a field. Its flags and expiry are those of the options, or else of the field that is being `replaced`. */
export const toPut = <A>(
  codec: Codec<A>,
  name: string,
  value: A,
  options: WriteOptions | undefined,
  replaced?: Format.Field
): Mutation | MemcachedError => {
  const encodedValue =
    checkName(name) ??
    encodeValue(
      codec,
      value,
      options,
      replaced && { flags: replaced.flags, lifetime: { _tag: "Until", epochMillis: replaced.expiresAt } }
    )
  return "_tag" in encodedValue ? encodedValue : { name, value: encodedValue }
}

export const readFields = (client: Client<Uint8Array>, key: string): Op<Fields> =>
  Effect.flatMap(getFromServer(client.adapt(rowCodec), key), (stored) =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.map(toEffect(liveRow(stored, now)), ({ fields }) => fields))
  )

/** `f` returns the caller's result and the changes to make, in order. If it returns an error, nothing is written. */
export const editFields = <B>(
  client: Client<Uint8Array>,
  key: string,
  options: FieldOptions | undefined,
  f: (fields: Fields) => readonly [result: B, mutations: ReadonlyArray<Mutation>] | MemcachedError
): Op<B> =>
  changeAtomically(
    client.adapt(rowCodec),
    key,
    (stored, now) => {
      const row = liveRow(stored, now)
      if ("_tag" in row) return row
      const edited = f(row.fields)
      if ("_tag" in edited) return edited
      const [result, mutations] = edited
      for (const mutation of mutations) row.apply(mutation, now)
      return [result, mutations.length > 0 ? toChange(row, now) : Change.keep]
    },
    { retry: options?.retry },
    /* setsExpiry */ true
  )
