/**
 * Codecs for items that clients in other languages read and write too. Give one to `client.adapt`.
 *
 * The schema's encoded side describes the value as the other client has it, so a date needs a schema such as
 * `Schema.DateFromString`. The schema must be synchronous. Each function throws `InvalidArgument` for a bad argument.
 */
import type { Codec } from "@effect-memcached/core/Codec"
import type * as Schema from "effect/Schema"
import { checkOptions, toCodec } from "./internal/foreign/codec.ts"
import * as Npm from "./internal/foreign/npm.ts"
import * as Php from "./internal/foreign/php.ts"
import * as Python from "./internal/foreign/python.ts"

/** Options of the codecs that read compressed items: `php`, `pylibmc` and `pymemcache`. */
export interface Options {
  /** An item that decompresses, or whose PHP references expand, to more bytes is a `CodecError`. Default 32 MiB. */
  readonly maxInflatedSize?: number | undefined
}

/** Options of the `php` codec. */
export interface PhpOptions extends Options {
  /** How arrays, records and `null` are written. Both forms are read. Default `"php"`. */
  readonly serializer?: "php" | "json" | undefined
}

/**
 * A codec for PHP's `Memcached` extension. It cannot read igbinary, msgpack or zstd. Leave the client's `compression`
 * option off, because PHP cannot read the items that it compresses.
 */
export const php = <A, I>(schema: Schema.Codec<A, I>, options?: PhpOptions): Codec<A> =>
  toCodec(schema, Php.transcoder(checkOptions(options, ["maxInflatedSize", "serializer"])))

/**
 * A codec for pylibmc's text, bytes, integers and booleans. pylibmc pickles other types, and pickles are never read, so
 * share those as JSON with `Schema.fromJsonString`.
 */
export const pylibmc = <A, I>(schema: Schema.Codec<A, I>, options?: Options): Codec<A> =>
  toCodec(schema, Python.pylibmc(checkOptions(options, ["maxInflatedSize"])))

/**
 * A codec for pymemcache's text, bytes and integers, stored with `pickle_serde` or with no serde. Pickles are never
 * read, so share other types as JSON with `Schema.fromJsonString`.
 */
export const pymemcache = <A, I>(schema: Schema.Codec<A, I>, options?: Options): Codec<A> =>
  toCodec(schema, Python.pymemcache(checkOptions(options, ["maxInflatedSize"])))

/**
 * A codec for npm's `memcached` package. Leave the client's `compression` option off, because its default flag, 8, is
 * the one that the package uses for numbers.
 */
export const npmMemcached = <A, I>(schema: Schema.Codec<A, I>): Codec<A> => toCodec(schema, Npm.transcoder)
