import * as Schema from "effect/Schema"
import * as SchemaJITCompiler from "effect/schema/SchemaJITCompiler"
import * as SchemaParser from "effect/SchemaParser"

/** Compiling costs as much as many calls, and a schema that is created inline is used only once. */
const CALLS_BEFORE_COMPILING = 200

export interface Json<A> {
  readonly encode: (value: A) => string
  readonly decode: (text: string) => A
}

/**
 * Uses `interpreted` for the first calls, and again whenever the compiled form throws, so that errors read the same.
 */
const compiledWhenBusy = <In, Out>(interpreted: (input: In) => Out, compile: () => (input: In) => Out) => {
  let compiled: ((input: In) => Out) | undefined
  let calls = 0
  return (input: In): Out => {
    if (compiled === undefined && ++calls < CALLS_BEFORE_COMPILING) return interpreted(input)
    try {
      return (compiled ??= compile())(input)
    } catch {
      return interpreted(input)
    }
  }
}

export const jsonOf = <A, I>(schema: Schema.Codec<A, I>): Json<A> => {
  if (!Schema.isSchema(schema)) throw new TypeError("expected a Schema")
  const parsed = Schema.toCodecJson(schema)
  const text = Schema.fromJsonString(parsed)
  const encode = Schema.encodeSync(text)
  return {
    encode: compiledWhenBusy(encode, () => {
      const flipped = Schema.flip(parsed)
      SchemaJITCompiler.enable(flipped.ast)
      const toJson = SchemaParser.decodeUnknownSync(flipped)
      return (value) => JSON.stringify(toJson(value)) ?? encode(value)
    }),
    decode: compiledWhenBusy(Schema.decodeSync(text), () => {
      SchemaJITCompiler.enable(parsed.ast)
      const fromJson = SchemaParser.decodeUnknownSync(parsed)
      return (stored) => fromJson(JSON.parse(stored))
    })
  }
}
