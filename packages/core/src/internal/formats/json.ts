import * as Schema from "effect/Schema"
import * as SchemaJITCompiler from "effect/schema/SchemaJITCompiler"
import * as SchemaParser from "effect/SchemaParser"

/** Compiling costs as much as many calls, and a schema that is created inline is used only once. */
const CALLS_BEFORE_COMPILING = 200

export interface Json<A> {
  readonly encode: (value: A) => string
  readonly decode: (text: string) => A
}

/** Uses `interpreted` for the first calls, and whenever the compiled form throws, so that errors read the same. */
const compiledWhenBusy = <In, Out>(interpreted: (input: In) => Out, compile: () => (input: In) => Out) => {
  let compiled: ((input: In) => Out) | undefined
  let calls = 0
  return (input: In): Out => {
    try {
      if (compiled === undefined && ++calls === CALLS_BEFORE_COMPILING) compiled = compile()
      if (compiled !== undefined) return compiled(input)
    } catch {
      // The interpreted form reports the error, or works where compiling does not.
    }
    return interpreted(input)
  }
}

export const jsonOf = <A, I>(schema: Schema.Codec<A, I>): Json<A> => {
  if (!Schema.isSchema(schema)) throw new TypeError("expected a Schema")
  const asJson = Schema.toCodecJson(schema)
  const asText = Schema.fromJsonString(asJson)
  const encode = Schema.encodeSync(asText)
  return {
    encode: compiledWhenBusy(encode, () => {
      // Encoding is decoding with the flipped schema, so that is the one to compile.
      const flipped = Schema.flip(asJson)
      SchemaJITCompiler.enable(flipped.ast)
      const toJson = SchemaParser.decodeUnknownSync(flipped)
      // `stringify` gives undefined for a value that has no JSON form. `encode` decides what happens then.
      return (value) => JSON.stringify(toJson(value)) ?? encode(value)
    }),
    decode: compiledWhenBusy(Schema.decodeSync(asText), () => {
      SchemaJITCompiler.enable(asJson.ast)
      const fromJson = SchemaParser.decodeUnknownSync(asJson)
      return (stored) => fromJson(JSON.parse(stored))
    })
  }
}
