/** Marks the codecs that can decode from a string, which the parser makes directly from its read buffer. */
type Decode<A> = (bytes: Uint8Array, flags: number) => A

// Keyed by the `decode` function, so that a user's `{ ...codec, decode }` is not mistaken for the original.
const textDecoders = new WeakMap<object, unknown>()

/** Records that `decode` is equivalent to decoding UTF-8 and then calling `fromText`. */
export const decodesText = <A>(decode: Decode<A>, fromText: (text: string) => A): Decode<A> => {
  textDecoders.set(decode, fromText)
  return decode
}

export const textDecoderOf = <A>(decode: Decode<A>): ((text: string) => A) | undefined =>
  textDecoders.get(decode) as ((text: string) => A) | undefined
