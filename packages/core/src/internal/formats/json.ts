import * as Schema from "effect/Schema"
import * as SchemaJITCompiler from "effect/schema/SchemaJITCompiler"
import * as SchemaParser from "effect/SchemaParser"

/** Compiling costs as much as many decodes, and a schema that is written inline is used for only one call. */
const DECODES_BEFORE_COMPILING = 200

export interface Json<A> {
  readonly encode: (value: A) => string
  readonly decode: (text: string) => A
}

export const jsonOf = <A, I>(schema: Schema.Codec<A, I>): Json<A> => {
  if (!Schema.isSchema(schema)) throw new TypeError("expected a Schema")
  const parsed = Schema.toCodecJson(schema)
  const text = Schema.fromJsonString(parsed)
  const interpreted = Schema.decodeSync(text)
  let compiled: ((json: unknown) => A) | undefined
  let decodes = 0
  return {
    encode: Schema.encodeSync(text),
    decode: (stored) => {
      if (compiled === undefined) {
        if (++decodes < DECODES_BEFORE_COMPILING) return interpreted(stored)
        SchemaJITCompiler.enable(parsed.ast)
        compiled = SchemaParser.decodeUnknownSync(parsed)
      }
      try {
        return compiled(JSON.parse(stored))
      } catch {
        // For its error, so that a bad value is reported in the same way before and after compiling.
        return interpreted(stored)
      }
    }
  }
}
