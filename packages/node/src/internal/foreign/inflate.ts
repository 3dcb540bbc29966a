import * as Zlib from "node:zlib"

export const tooLarge = (limit: number): Error =>
  new Error(`it holds over ${limit} bytes uncompressed. Raise the codec's \`maxInflatedSize\``)

/** Expands a zlib stream, and stops as soon as that passes the limit. */
export const inflate = (stream: Uint8Array, limit: number): Uint8Array => {
  try {
    // A copy, as zlib's result is a view of a larger buffer.
    return new Uint8Array(Zlib.inflateSync(stream, { maxOutputLength: limit }))
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException
    throw code === "ERR_BUFFER_TOO_LARGE"
      ? tooLarge(limit)
      : new Error(`its zlib data is damaged (${message})`, { cause })
  }
}
