const encoder = new TextEncoder()

// A leading byte-order mark is part of the value, which TextDecoder would otherwise drop.
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true })

export const decode = (bytes: Uint8Array): string => decoder.decode(bytes)

export const toBytes = (payload: Uint8Array | string): Uint8Array =>
  typeof payload === "string" ? encoder.encode(payload) : payload

const NOT_ASCII = /[\u0080-\uffff]/

export const byteLength = (payload: Uint8Array | string): number =>
  typeof payload === "string" && NOT_ASCII.test(payload) ? encoder.encode(payload).length : payload.length
