/**
 * Codecs for items that clients in other languages read and write too. Give one to `client.adapt`.
 *
 * The schema's encoded side describes the value as the other client has it, so a date needs a schema such as
 * `Schema.DateFromString`. The schema must be synchronous. Each function throws `InvalidArgument` for a bad argument.
 */
import type { Codec } from "@effect-memcached/core/Codec"
import type * as Schema from "effect/Schema"
import { toCodec } from "./internal/foreign/codec.ts"
import * as Npm from "./internal/foreign/npm.ts"
import { checkOptions } from "./internal/foreign/options.ts"
import * as Php from "./internal/foreign/php.ts"
import * as Python from "./internal/foreign/python.ts"

/** For the clients that compress. */
export interface Options {
  /** An item that decompresses, or whose PHP references expand, to more bytes is a `CodecError`. Default 32 MiB. */
  readonly maxInflatedSize?: number | undefined
}

/** For `php`. */
export interface PhpOptions extends Options {
  /** How arrays, records and `null` are written. Both forms are read. Default `"php"`. */
  readonly serializer?: "php" | "json" | undefined
}

/** Values of PHP's `Memcached` extension. Leave the client's `compression` off, as PHP cannot read what it writes. */
export const php = <A, I>(schema: Schema.Codec<A, I>, options?: PhpOptions): Codec<A> =>
  toCodec(schema, Php.transcoder(checkOptions(options, ["maxInflatedSize", "serializer"])))

/** pylibmc's text, bytes, integers and booleans. It pickles the rest, so share that with `Schema.fromJsonString`. */
export const pylibmc = <A, I>(schema: Schema.Codec<A, I>, options?: Options): Codec<A> =>
  toCodec(schema, Python.pylibmc(checkOptions(options, ["maxInflatedSize"])))

/** pymemcache's text, bytes and integers, with `pickle_serde` or no serde. Share the rest with `Schema.fromJsonString`. */
export const pymemcache = <A, I>(schema: Schema.Codec<A, I>, options?: Options): Codec<A> =>
  toCodec(schema, Python.pymemcache(checkOptions(options, ["maxInflatedSize"])))

/** Values of npm's `memcached`. Leave the client's `compression` off: its default flag is that client's for numbers. */
export const npmMemcached = <A, I>(schema: Schema.Codec<A, I>): Codec<A> => toCodec(schema, Npm.transcoder)
