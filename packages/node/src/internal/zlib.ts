import type { Compression } from "@effect-memcached/core/Backend"
import * as MemcachedError from "@effect-memcached/core/MemcachedError"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Semaphore from "effect/Semaphore"
import * as Zlib from "node:zlib"
import type { CompressionOptions } from "../NodeMemcached.ts"
import { invalid } from "./invalid.ts"

/** Each job holds about 256 kB while it waits for one of Node's four worker threads. */
const CONCURRENT_JOBS = 8

const isWithin = (value: number, min: number, max: number): boolean =>
  Number.isInteger(value) && value >= min && value <= max

/** Bare zlib streams, made and read on Node's worker threads. */
export const makeCompression = (
  options: true | CompressionOptions
): Effect.Effect<Compression, MemcachedError.MemcachedError> => {
  if (options !== true && !Predicate.isObject(options as unknown))
    return Effect.fail(invalid("`compression` must be true, false or an object."))
  const { flag = 8, level = 6, maxInflatedSize = 32 * 1024 * 1024, threshold = 1024 } = options === true ? {} : options
  const problem = [
    !isWithin(threshold, 0, Infinity) && "`compression.threshold` must be a whole number of bytes.",
    !isWithin(level, 1, 9) && "`compression.level` must be a whole number from 1 to 9.",
    !(isWithin(flag, 1, 2 ** 31) && Number.isInteger(Math.log2(flag))) &&
      "`compression.flag` must be one bit, such as 8.",
    !isWithin(maxInflatedSize, 1, 2 ** 31) &&
      "`compression.maxInflatedSize` must be a whole number of bytes, up to 2 GiB."
  ].find(Predicate.isString)
  if (problem !== undefined) return Effect.fail(invalid(problem))

  const tooLarge = (size: string): MemcachedError.MemcachedError =>
    MemcachedError.make(
      "ValueTooLarge",
      `The value has ${size} bytes uncompressed, and the limit is ${maxInflatedSize}. Raise \`compression.maxInflatedSize\`.`
    )

  const toError = (cause: NodeJS.ErrnoException): MemcachedError.MemcachedError =>
    cause.code === "ERR_BUFFER_TOO_LARGE"
      ? tooLarge(`over ${maxInflatedSize}`)
      : MemcachedError.make(
          "CodecError",
          `zlib failed (${cause.message}). Another client may use the flag bit ${flag} for something else; see \`compression.flag\`.`,
          { cause }
        )

  const jobs = Semaphore.makeUnsafe(CONCURRENT_JOBS)
  const run = (
    start: (done: Zlib.CompressCallback) => void
  ): Effect.Effect<Uint8Array, MemcachedError.MemcachedError> =>
    jobs.withPermit(
      // A copy, as zlib's result is a view of a larger buffer.
      Effect.callback((resume) =>
        start((error, result) =>
          resume(error === null ? Effect.succeed(new Uint8Array(result)) : Effect.fail(toError(error)))
        )
      )
    )

  return Effect.succeed({
    threshold,
    flag,
    // What could not be read back is not written.
    compress: (bytes) =>
      bytes.length > maxInflatedSize
        ? Effect.fail(tooLarge(String(bytes.length)))
        : run((done) => Zlib.deflate(bytes, { level }, done)),
    decompress: (bytes) => run((done) => Zlib.inflate(bytes, { maxOutputLength: maxInflatedSize }, done))
  })
}
