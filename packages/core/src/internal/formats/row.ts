/** The stored form of a `Row`: an envelope around the fields, each a header followed by its name and its value. */
import type { MemcachedError } from "../../MemcachedError.ts"
import * as Utf8 from "../support/utf8.ts"
import { CHECKSUM_BYTES, damaged, type Format, PREAMBLE_BYTES, seal, unseal, viewOf } from "./envelope.ts"

const format: Format = { name: "row", marker: [0xf7, 0x52, 0x4f, 0x57], version: 1 }

/** In bytes: name length (2), value length (4), flags (4) and expiry (8), in which 0 means never. */
const FIELD_HEADER_BYTES = 18
export const MAX_NAME_BYTES = 0xffff

export interface Field {
  readonly value: Uint8Array
  readonly flags: number
  /** Milliseconds since 1970, or Infinity. */
  readonly expiresAt: number
}

export const encode = (fields: ReadonlyMap<string, Field>): Uint8Array => {
  const entries = Array.from(fields, ([name, field]) => ({ name: Utf8.toBytes(name), ...field }))
  const size = entries.reduce((sum, { name, value }) => sum + FIELD_HEADER_BYTES + name.length + value.length, 0)
  const record = new Uint8Array(PREAMBLE_BYTES + size + CHECKSUM_BYTES)
  const view = viewOf(record)
  let at = PREAMBLE_BYTES
  for (const { expiresAt, flags, name, value } of entries) {
    view.setUint16(at, name.length)
    view.setUint32(at + 2, value.length)
    view.setUint32(at + 6, flags)
    const expiry = expiresAt === Infinity ? 0 : Math.min(Math.ceil(expiresAt), Number.MAX_SAFE_INTEGER)
    view.setBigUint64(at + 10, BigInt(expiry))
    const valueAt = at + FIELD_HEADER_BYTES + name.length
    record.set(name, at + FIELD_HEADER_BYTES)
    record.set(value, valueAt)
    at = valueAt + value.length
  }
  seal(format, record)
  return record
}

export const decode = (record: Uint8Array): Map<string, Field> | MemcachedError => {
  const body = unseal(format, record)
  if ("_tag" in body) return body
  const view = viewOf(body)
  const fields = new Map<string, Field>()
  try {
    for (let at = 0; at < body.length;) {
      const valueAt = at + FIELD_HEADER_BYTES + view.getUint16(at)
      const end = valueAt + view.getUint32(at + 2)
      if (end > body.length) return damaged(format, "a field runs past its end")
      fields.set(Utf8.decode(body.subarray(at + FIELD_HEADER_BYTES, valueAt)), {
        value: body.slice(valueAt, end),
        flags: view.getUint32(at + 6),
        expiresAt: Number(view.getBigUint64(at + 10)) || Infinity
      })
      at = end
    }
  } catch {
    return damaged(format, "a field is malformed")
  }
  return fields
}
