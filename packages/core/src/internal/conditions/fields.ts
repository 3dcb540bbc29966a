/** A row as a map of undecoded fields: reading it, and changing it atomically. */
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
import * as Format from "../formats/row.ts"
import { toDraft } from "../formats/values.ts"
import { invalid } from "../support/arguments.ts"
import type { WriteOptions } from "../support/shapes.ts"
import * as Utf8 from "../support/utf8.ts"
import { changeAtomically } from "../updates/atomic.ts"
import { immutable } from "../updates/values.ts"
import { type Op, orFail } from "./outcomes.ts"

export type Fields = Map<string, Format.Field>

/** One change to a row's fields, checked and encoded beforehand. */
export type Mutation = (fields: Fields, now: number) => void

export const checkName = (field: unknown): MemcachedError | undefined =>
  typeof field === "string" && field.isWellFormed() && Utf8.byteLength(field) <= Format.MAX_NAME_BYTES
    ? undefined
    : invalid("field", `well-formed text of at most ${Format.MAX_NAME_BYTES} bytes`, field)

/** A row as it is stored, or why the item is none. Steps change only copies of it. */
type Stored = ReadonlyMap<string, Format.Field> | MemcachedError

const rowCodec = immutable<Stored>({ encode: (row) => Format.encode(row as Fields), decode: Format.decode })

const liveFields = (stored: Option.Option<Stored>, now: number): Fields | MemcachedError => {
  if (Option.isNone(stored)) return new Map()
  if ("_tag" in stored.value) return stored.value
  const fields = new Map(stored.value)
  fields.forEach(({ expiresAt }, name) => expiresAt > now || fields.delete(name))
  return fields
}

/** The item lives as long as its longest-lived field, so no protocol needs to tell its TTL. */
const toChange = (fields: Fields, now: number): Change.Change<Stored> => {
  if (fields.size === 0) return Change.remove
  let latest = now
  for (const { expiresAt } of fields.values()) if ((latest = Math.max(latest, expiresAt)) === Infinity) break
  // memcached's clock ticks in seconds, and may drop an item up to one early.
  return Change.write(fields, { ttl: Duration.millis(latest - now + 1000) })
}

const endOf = (lifetime: Lifetime, now: number): number =>
  lifetime._tag === "Forever" ? Infinity : lifetime._tag === "For" ? now + lifetime.millis : lifetime.epochMillis

/** Sets a field. Its flags and expiry are those of the options, or else of the field that is being `replaced`. */
export const toPut = <A>(
  codec: Codec<A>,
  name: string,
  value: A,
  options: WriteOptions | undefined,
  replaced?: Format.Field
): Mutation | MemcachedError => {
  const draft =
    checkName(name) ??
    toDraft(
      codec,
      value,
      options,
      replaced && { flags: replaced.flags, lifetime: { _tag: "Until", epochMillis: replaced.expiresAt } }
    )
  if ("_tag" in draft) return draft
  return (fields, now) => {
    const expiresAt = endOf(draft.lifetime, now)
    if (expiresAt > now) fields.set(name, { value: Utf8.toBytes(draft.value), flags: draft.flags, expiresAt })
    else fields.delete(name)
  }
}

export const readFields = (client: Client<Uint8Array>, key: string): Op<Fields> =>
  Effect.flatMap(client.adapt(rowCodec).get(key), (stored) =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => orFail(liveFields(stored, now)))
  )

/** `f` changes the map in place, and says whether it did. If it gives an error, nothing is written. */
export const editFields = <B>(
  client: Client<Uint8Array>,
  key: string,
  options: FieldOptions | undefined,
  f: (fields: Fields, now: number) => readonly [result: B, isChanged: boolean] | MemcachedError
): Op<B> =>
  changeAtomically(
    client.adapt(rowCodec),
    key,
    (stored, now) => {
      const fields = liveFields(stored, now)
      if ("_tag" in fields) return fields
      const edited = f(fields, now)
      return "_tag" in edited ? edited : [edited[0], edited[1] ? toChange(fields, now) : Change.keep]
    },
    { retry: options?.retry }
  )
