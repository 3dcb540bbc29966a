const encoder = new TextEncoder()

// A leading byte-order mark is part of the value, which TextDecoder would otherwise drop.
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true })

export const decode = (bytes: Uint8Array): string => decoder.decode(bytes)

export const toBytes = (payload: Uint8Array | string): Uint8Array =>
  typeof payload === "string" ? encoder.encode(payload) : payload

export const encodeInto = (text: string, target: Uint8Array): number => encoder.encodeInto(text, target).written

const NON_ASCII = /[^\0-\x7f]/ // oxlint-disable-line no-control-regex

/** The size of well-formed text as UTF-8, without encoding it. */
export const byteLength = (payload: Uint8Array | string): number => {
  if (typeof payload !== "string" || !NON_ASCII.test(payload)) return payload.length
  let length = payload.length
  for (let i = 0; i < payload.length; i++) {
    const unit = payload.charCodeAt(i)
    // Each half of a surrogate pair adds one byte, making four for the pair.
    if (unit >= 0x80) length += unit < 0x800 || (unit & 0xf800) === 0xd800 ? 1 : 2
  }
  return length
}
