type Decode<A> = (bytes: Uint8Array, flags: number) => A

// By function and not on the codec, so that a user's `{ ...codec, decode }` cannot be bypassed.
const textDecoders = new WeakMap<object, unknown>()

/** Notes that `decode` only turns its bytes into text, and passes that to `fromText`. */
export const decodesText = <A>(decode: Decode<A>, fromText: (text: string) => A): Decode<A> => {
  textDecoders.set(decode, fromText)
  return decode
}

export const textDecoderOf = <A>(decode: Decode<A>): ((text: string) => A) | undefined =>
  textDecoders.get(decode) as ((text: string) => A) | undefined
