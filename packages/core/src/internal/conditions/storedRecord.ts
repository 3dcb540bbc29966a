/** A record together with its stored bytes, so that an array edit can preserve JSON that the schema does not know. */
import * as Change from "../../Change.ts"
import type { Codec } from "../../Codec.ts"
import { isBytes } from "../support/bytes.ts"
import * as Utf8 from "../support/utf8.ts"
import { deferEncoding, ENCODE_OVER, type EncodingWrite } from "../updates/values.ts"
import { type ArrayEdit, arraysMatch, cannotSplice, splice } from "./spliceJson.ts"

export interface StoredRecord<A> {
  readonly bytes: Uint8Array
  readonly flags: number
  /** What the bytes decode to. */
  readonly original: A
  /** The record after `edit`. */
  readonly record: A
  readonly edit: ArrayEdit | undefined
}

type Encoded = ReturnType<Codec<unknown>["encode"]>

const isPayload = (encoded: Encoded): encoded is Uint8Array | string => typeof encoded === "string" || isBytes(encoded)

/** The payload as text, if it is a JSON object or array. */
const jsonIn = (encoded: Encoded): string | undefined => {
  const payload = isPayload(encoded) ? encoded : encoded.value
  try {
    const text = typeof payload === "string" ? payload : Utf8.decode(payload)
    return typeof JSON.parse(text) === "object" ? text : undefined
  } catch {
    return undefined
  }
}

const encode = <A>(codec: Codec<A>, { bytes, edit, flags, original, record }: StoredRecord<A>): Encoded => {
  // This also has the schema check the whole record.
  const encoded = codec.encode(record)
  const [stored, after] = [jsonIn(bytes), jsonIn(encoded)]
  if (edit === undefined || stored === undefined || after === undefined) return encoded
  const before = jsonIn(codec.encode(original))
  if (before === undefined || before === stored) return encoded

  const spliced = splice(stored, before, after, edit)
  // Decode the spliced text again, to check that it yields the edited record.
  const readBack = jsonIn(codec.encode(codec.decode(Utf8.toBytes(spliced), isPayload(encoded) ? flags : encoded.flags)))
  if (readBack !== after && !arraysMatch(JSON.parse(spliced), JSON.parse(after), JSON.parse(readBack ?? "null")))
    throw cannotSplice()
  return isPayload(encoded) ? spliced : { value: spliced, flags: encoded.flags }
}

/** The write of an edited record, for a `modify` whose codec is not known here. */
export const writeEdited = <A>(original: A, record: A, edit: ArrayEdit): Change.Change<A> & EncodingWrite<A> => ({
  ...Change.write(record),
  [ENCODE_OVER]: (codec, { flags, value }) => ({
    ...codec,
    // A wrapper may have changed the value on its way, and the edit then no longer describes it.
    encode: (written) =>
      written === record
        ? encode(codec, { bytes: Utf8.toBytes(value), flags, original, record, edit })
        : codec.encode(written)
  })
})

const storedRecords = <A>(codec: Codec<A>): Codec<StoredRecord<A>> => ({
  decode: (bytes, flags) => {
    // A copy, as the codec may keep its bytes and change them.
    const record = codec.decode(new Uint8Array(bytes), flags)
    return { bytes, flags, original: record, record, edit: undefined }
  },
  encode: (stored) => encode(codec, stored)
})

/**
 * Consecutive pushes in one write can share a decoded record, and so can pops. The schema checks only the last record,
 * so the two are never mixed: a pop could hide an invalid push. With "nothing", each edit is decoded and checked.
 * Each kind has its own codec, since a combined write passes a record on only between steps with the same codec.
 */
export type Sharing = "pushes" | "pops" | "nothing"

const recordCodecs = new WeakMap<object, Map<unknown, unknown>>()

/** Edits share a decoded record only if they use the same codec object, so there is one per field and `Sharing`. */
export const recordCodec = <A>(
  codec: Codec<A>,
  field: ArrayEdit["field"],
  sharing: Sharing
): Codec<StoredRecord<A>> => {
  const byField = recordCodecs.get(codec) ?? recordCodecs.set(codec, new Map()).get(codec)!
  if (!byField.has(field)) {
    const shared = () => deferEncoding(storedRecords(codec))
    byField.set(field, { pushes: shared(), pops: shared(), nothing: storedRecords(codec) })
  }
  return (byField.get(field) as Record<Sharing, Codec<StoredRecord<A>>>)[sharing]
}
