/** Stores a Twemcache version on plain memcached: an envelope around the 64-bit version, followed by the value. */
import type { Payload } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import * as Utf8 from "../support/utf8.ts"
import { CHECKSUM_BYTES, damaged, type Format, hasMarker, PREAMBLE_BYTES, seal, unseal, viewOf } from "./envelope.ts"

const format: Format = { name: "versioned value", marker: [0xf7, 0xf8, 0xf9, 0xfa], version: 1 }
const HEADER_BYTES = PREAMBLE_BYTES + 8 + CHECKSUM_BYTES

/** Version 0 needs no header, unless the value itself would be mistaken for one. */
export const wrap = (payload: Payload, version: bigint): Payload => {
  if (version === 0n && (typeof payload === "string" || !hasMarker(format, payload))) return payload
  const value = Utf8.toBytes(payload)
  const stored = new Uint8Array(HEADER_BYTES + value.length)
  viewOf(stored).setBigUint64(PREAMBLE_BYTES, version)
  seal(format, stored.subarray(0, HEADER_BYTES))
  stored.set(value, HEADER_BYTES)
  return stored
}

export const unwrap = (
  stored: Uint8Array
): { readonly value: Uint8Array; readonly version: bigint } | MemcachedError => {
  if (!hasMarker(format, stored)) return { value: stored, version: 0n }
  if (stored.length < HEADER_BYTES) return damaged(format, "it is cut short")
  const body = unseal(format, stored.subarray(0, HEADER_BYTES))
  return "_tag" in body ? body : { value: stored.slice(HEADER_BYTES), version: viewOf(body).getBigUint64(0) }
}

/** Whether appending this could complete the marker. Only a suffix that starts with one of the marker's bytes can. */
export const mayFormMarker = (suffix: Payload): boolean =>
  typeof suffix !== "string" && format.marker.includes(suffix[0] ?? 0)
