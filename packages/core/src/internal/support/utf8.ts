import { nodeBuffer } from "./buffers.ts"

const encoder = new TextEncoder()

// A leading byte-order mark is part of the value, which TextDecoder would otherwise drop.
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true })

export const decode = (bytes: Uint8Array): string => decoder.decode(bytes)

export const toBytes = (payload: Uint8Array | string): Uint8Array =>
  typeof payload === "string" ? encoder.encode(payload) : payload

export const encodeInto = (text: string, target: Uint8Array): number => encoder.encodeInto(text, target).written

export const byteLength = (payload: Uint8Array | string): number =>
  typeof payload === "string" ? (nodeBuffer?.byteLength(payload) ?? encoder.encode(payload).length) : payload.length
