/** The framing that the binary formats share: a marker, a format version, the body, and an FNV-1a checksum of those. */
import * as MemcachedError from "../../MemcachedError.ts"

/** Four marker bytes and a format version. */
export const PREAMBLE_BYTES = 5
export const CHECKSUM_BYTES = 4

export interface Format {
  readonly name: string
  /** Starts with a byte that never occurs in UTF-8, so that no text is mistaken for this format. */
  readonly marker: ReadonlyArray<number>
  readonly version: number
}

export const fnv1a = (bytes: Uint8Array): number => {
  let hash = 0x811c9dc5
  for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ bytes[i]!, 0x01000193)
  return hash >>> 0
}

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length)

export const hasMarker = (format: Format, bytes: Uint8Array): boolean =>
  format.marker.every((byte, index) => bytes[index] === byte)

export const damaged = (format: Format, why: string): MemcachedError.MemcachedError =>
  MemcachedError.make("CodecError", `The item is not a readable ${format.name}: ${why}. Delete it, or use another key.`)

/** Writes the preamble and the checksum around a body that is already in place. */
export const seal = (format: Format, record: Uint8Array): void => {
  record.set([...format.marker, format.version])
  const end = record.length - CHECKSUM_BYTES
  viewOf(record).setUint32(end, fnv1a(record.subarray(0, end)))
}

/** Checks the marker, the version and the checksum, and returns the body. */
export const unseal = (format: Format, record: Uint8Array): Uint8Array | MemcachedError.MemcachedError => {
  if (!hasMarker(format, record)) return damaged(format, "it does not start with the marker")
  const end = record.length - CHECKSUM_BYTES
  if (end < PREAMBLE_BYTES) return damaged(format, "it is cut short")
  const version = record[PREAMBLE_BYTES - 1]
  if (version !== format.version)
    return damaged(format, `it has format version ${version}, and this release reads ${format.version}`)
  if (viewOf(record).getUint32(end) !== fnv1a(record.subarray(0, end))) return damaged(format, "its checksum is wrong")
  return record.subarray(PREAMBLE_BYTES, end)
}
