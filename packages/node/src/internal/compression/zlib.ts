/** The `compression` option: plain zlib streams with no header of our own, run on Node's thread pool. */
import type { Compression } from "@effect-memcached/core/Backend"
import * as MemcachedError from "@effect-memcached/core/MemcachedError"
import * as Bytes from "effect/Bytes"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import type { Transform } from "node:stream"
import * as Zlib from "node:zlib"
import type { CompressionOptions } from "../../NodeMemcached.ts"
import { invalid } from "../support/invalid.ts"
import { ThreadPoolQueue } from "./threadPoolQueue.ts"

const isWithin = (value: number, min: number, max: number): boolean =>
  Number.isInteger(value) && value >= min && value <= max

/** `Cluster.make` refuses a bad `timeout` before any job can run. */
const toMillis = (timeout: Duration.Input): number =>
  Option.match(Duration.fromInput(timeout), { onNone: () => NaN, onSome: Duration.toMillis })

export const makeCompression = (
  options: true | CompressionOptions,
  timeout: Duration.Input | undefined
): Effect.Effect<Compression, MemcachedError.MemcachedError> => {
  if (options !== true && !Predicate.isObject(options as unknown))
    return Effect.fail(invalid("`compression` must be true, false or an object."))
  const { flag = 8, level = 6, maxInflatedSize = 32 * 1024 * 1024, threshold = 1024 } = options === true ? {} : options
  const isOneBit = isWithin(flag, 1, 2 ** 31) && Number.isInteger(Math.log2(flag))
  const problem = [
    !isWithin(threshold, 0, Infinity) && "`compression.threshold` must be a whole number of bytes.",
    !isWithin(level, 1, 9) && "`compression.level` must be a whole number from 1 to 9.",
    !isOneBit && "`compression.flag` must be one bit, such as 8.",
    !isWithin(maxInflatedSize, 1, 2 ** 31) &&
      "`compression.maxInflatedSize` must be a whole number of bytes, up to 2 GiB."
  ].find(Predicate.isString)
  if (problem !== undefined) return Effect.fail(invalid(problem))

  const tooLarge = (size: string): MemcachedError.MemcachedError =>
    MemcachedError.make(
      "ValueTooLarge",
      `The value has ${size} bytes uncompressed, and the limit is ${maxInflatedSize}. Raise \`compression.maxInflatedSize\`.`
    )

  const toError = (cause: Error): MemcachedError.MemcachedError =>
    MemcachedError.make(
      "CodecError",
      `zlib failed (${cause.message}). Another client may use the flag bit ${flag} for something else; see \`compression.flag\`.`,
      { cause }
    )

  const timeoutMillis = toMillis(timeout ?? "1 second")
  const jobs = new ThreadPoolQueue<Uint8Array, MemcachedError.MemcachedError>(timeoutMillis, () =>
    MemcachedError.make(
      "Timeout",
      `zlib got no further for ${timeoutMillis} ms. Node's thread pool is busy: raise UV_THREADPOOL_SIZE or \`timeout\`.`
    )
  )

  // Uses zlib's streams, so that each piece of output counts as progress and a long job does not time out.
  const run = (open: () => Transform, bytes: Uint8Array, limit: number) =>
    jobs.run((progress, end) => {
      const pieces: Array<Uint8Array> = []
      let size = 0
      let hasEnded = false
      const stream = open()
      const finish: typeof end = (result) => {
        if (hasEnded) return
        hasEnded = true
        stream.destroy()
        end(result)
      }
      stream.on("data", (piece: Uint8Array) => {
        progress()
        size += piece.length
        if (size > limit) finish(Effect.fail(tooLarge(`over ${limit}`)))
        else pieces.push(piece)
      })
      stream.on("error", (cause) => finish(Effect.fail(toError(cause))))
      stream.on("end", () => finish(Effect.succeed(Bytes.concat(pieces))))
      stream.end(bytes)
    })

  return Effect.succeed({
    threshold,
    flag,
    // A value over the limit is refused, because it could not be read back.
    compress: (bytes) =>
      bytes.length > maxInflatedSize
        ? Effect.fail(tooLarge(String(bytes.length)))
        : run(() => Zlib.createDeflate({ level }), bytes, Infinity),
    decompress: (bytes) => run(Zlib.createInflate, bytes, maxInflatedSize)
  })
}
