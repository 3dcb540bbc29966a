/** A view whose writes keep what the stored JSON holds beyond its codec's schema, such as a newer version's fields. */
import type { Codec } from "../../Codec.ts"
import * as Utf8 from "../support/utf8.ts"
import { editJson, type Origins, withDefaults } from "./jsonEdits.ts"

export interface Kept<A> {
  readonly record: A
  readonly bytes: Uint8Array
  readonly flags: number
  /** Set for a write. `record` is still what was read. */
  readonly edit?: { readonly record: A; readonly origins: Origins }
}

type Encoded = ReturnType<Codec<unknown>["encode"]>

const isPayload = (encoded: Encoded): encoded is Uint8Array | string =>
  typeof encoded === "string" || encoded instanceof Uint8Array

/** Throws for what is not JSON. */
const jsonIn = (encoded: Encoded): string => {
  const payload = isPayload(encoded) ? encoded : encoded.value
  const text = typeof payload === "string" ? payload : Utf8.decode(payload)
  JSON.parse(text)
  return text.trim()
}

/** Undefined unless the codec reads the edited JSON as the new record. A schema may transform in any way. */
const tryEdit = <A>(codec: Codec<A>, kept: Kept<A>, encoded: Encoded, origins: Origins): string | undefined => {
  const flags = isPayload(encoded) ? kept.flags : encoded.flags
  try {
    const after = jsonIn(encoded)
    const readsBack = (text: string): boolean => jsonIn(codec.encode(codec.decode(Utf8.toBytes(text), flags))) === after
    const edited = editJson(jsonIn(kept.bytes), jsonIn(codec.encode(kept.record)), after, origins)
    if (readsBack(edited)) return edited
    // A default that differs on each read, such as the time, has to be stored.
    return [withDefaults(edited, after)].find(readsBack)
  } catch {
    return undefined
  }
}

const codecs = new WeakMap<object, unknown>()

export const lossless = <A>(codec: Codec<A>): Codec<Kept<A>> => {
  const known = codecs.get(codec) as Codec<Kept<A>> | undefined
  if (known !== undefined) return known
  const wrapped: Codec<Kept<A>> = {
    // A copy, as the codec may keep its bytes and change them.
    decode: (bytes, flags) => ({ record: codec.decode(new Uint8Array(bytes), flags), bytes, flags }),
    encode: (kept) => {
      const encoded = codec.encode((kept.edit ?? kept).record)
      const edited = kept.edit && tryEdit(codec, kept, encoded, kept.edit.origins)
      if (edited === undefined) return encoded
      return isPayload(encoded) ? edited : { value: edited, flags: encoded.flags }
    }
  }
  codecs.set(codec, wrapped)
  return wrapped
}
