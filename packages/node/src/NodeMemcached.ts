import * as Backend from "@effect-memcached/core/Backend"
import * as BaseClient from "@effect-memcached/core/BaseClient"
import * as Cluster from "@effect-memcached/core/Cluster"
import type { MemcachedError } from "@effect-memcached/core/MemcachedError"
import type * as Config from "effect/Config"
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import type { Scope } from "effect/Scope"
import type * as Stream from "effect/Stream"
import { hash } from "node:crypto"
import type { ConnectionOptions } from "node:tls"
import { makeCompression } from "./internal/compression/zlib.ts"
import { makeLookup } from "./internal/dns/lookup.ts"
import { toSource } from "./internal/dns/source.ts"
import { fromEnvironment, unwrap } from "./internal/environment/config.ts"
import { distributions, named } from "./internal/placement/distributions.ts"
import { nodeBytes } from "./internal/sockets/bytes.ts"
import { makeDial } from "./internal/sockets/dial.ts"
import { makeResolve } from "./internal/sockets/targets.ts"
import { invalid } from "./internal/support/invalid.ts"

/** One server in full. The port defaults to 11211 and the weight to 1; `name` stands for it in the hash. */
export interface Server {
  readonly host: string
  readonly port?: number | undefined
  readonly weight?: number | undefined
  readonly name?: string | undefined
}

/**
 * `"host:port"`, `"host:port:weight"`, `"[::1]:11211"` or `"/run/memcached.sock"`: in an array, or in one string with
 * commas. `"dns+name:port"` stands for all of a name's addresses and `"dnssrv+name"` for its SRV records, both polled.
 */
export type Servers = string | ReadonlyArray<string | Server>

/** The clients whose placement of keys can be matched exactly. */
export type DistributionName =
  | "finagle"
  | "libmemcached"
  | "php-modula"
  | "twemproxy"
  | "twemproxy-md5"
  | "spymemcached"
  | "pymemcache"
  | "npm-memcached"
  | "memjs"

/** zlib compression, stored as the Python clients store it. With it on, `append` and `prepend` are `Unsupported`. */
export interface CompressionOptions {
  /** The smallest value to compress, in bytes. Default 1,024. */
  readonly threshold?: number | undefined
  /** From 1, the fastest, to 9. Default 6. */
  readonly level?: number | undefined
  /** The flag bit that marks a compressed item. Default 8, which npm `memcached` uses for numbers. */
  readonly flag?: number | undefined
  /** Larger values are `ValueTooLarge`, read or written. Default 32 MiB. */
  readonly maxInflatedSize?: number | undefined
}

/** Everything is optional. */
export interface Options extends Cluster.Settings, Backend.FilterOptions {
  /** Default `"127.0.0.1:11211"`. With DNS or a `Stream`, building the layer waits up to `timeout` for the first list. */
  readonly servers?: Servers | Stream.Stream<Servers, unknown> | undefined
  /** In place of `servers`: polls an ElastiCache or Memorystore endpoint, by default once a minute. */
  readonly discovery?: { readonly endpoint: string; readonly interval?: Duration.Input | undefined } | undefined
  /**
   * Default `"finagle"`. A function is given keys with their prefix. `"spymemcached"` needs IP addresses, or each
   * server's `name` as Java prints it.
   */
  readonly distribution?: DistributionName | Cluster.Distribution | undefined
  /** Default false. Certificates are verified unless the options say otherwise. */
  readonly tls?: boolean | ConnectionOptions | undefined
  /** Default false. A client without it reads compressed items as their raw bytes. */
  readonly compression?: boolean | CompressionOptions | undefined
}

const KNOWN_OPTIONS: Record<keyof Options, true> = {
  servers: true,
  discovery: true,
  distribution: true,
  protocol: true,
  timeout: true,
  keyPrefix: true,
  hashKeys: true,
  tls: true,
  auth: true,
  maxItemSize: true,
  maxPendingCalls: true,
  maxPendingBytes: true,
  failureThreshold: true,
  ejectFailedServers: true,
  compression: true,
  telemetry: true
}

const toDistribution = ({
  distribution = "finagle",
  keyPrefix = ""
}: Options): Effect.Effect<Cluster.Distribution, MemcachedError> => {
  if (typeof distribution === "function") return Effect.succeed(distribution)
  return Object.hasOwn(distributions, distribution)
    ? Effect.succeed(named(distribution, keyPrefix))
    : Effect.fail(invalid(`\`distribution\` must be a function or one of ${Object.keys(distributions).join(", ")}.`))
}

/** A backend on real servers, for `BaseClient.make` or `PoolingReadRepair.make`. It connects on first use. */
export const make = Effect.fnUntraced(function* (
  options: Options = {}
): Effect.fn.Return<Backend.Service, MemcachedError, Scope> {
  if (!Predicate.isObject(options as unknown))
    return yield* invalid('The options must be an object, such as { servers: "host:port" }.')
  // A misspelt `tls` or `keyPrefix` would otherwise go unnoticed.
  const [unknown] =
    Object.entries(options).find(([name, value]) => value !== undefined && !Object.hasOwn(KNOWN_OPTIONS, name)) ?? []
  if (unknown !== undefined)
    return yield* invalid(
      `There is no option \`${unknown}\`. The options are ${Object.keys(KNOWN_OPTIONS).join(", ")}.`
    )
  const { compression = false, tls = false } = options
  const platform: Backend.Platform = {
    digest: (text) => hash("sha256", text, "base64url"),
    compression: compression === false ? undefined : yield* makeCompression(compression, options.timeout)
  }
  const lookup = makeLookup(typeof tls === "object" ? { ...tls } : {})
  const cluster = yield* Cluster.make({
    ...options,
    source: yield* toSource(options, lookup),
    distribution: yield* toDistribution(options),
    dial: yield* makeDial(tls, makeResolve(lookup, { areNamesListed: options.discovery === undefined })),
    isEncrypted: tls !== false,
    bytes: nodeBytes
  })
  return yield* Backend.withFilters(cluster, options, platform)
})

/** Provides `BaseClient` and `Backend`. It fails only for bad options, never because a server is down. */
export const layer = (options?: Options): Layer.Layer<BaseClient.BaseClient | Backend.Backend, MemcachedError> =>
  // Not through `BaseClient.layer`, which is memoised: two clusters would share the client of the first.
  Layer.effectContext(
    Effect.gen(function* () {
      const backend = yield* make(options)
      return Context.add(Context.make(Backend.Backend, backend), BaseClient.BaseClient, yield* BaseClient.make(backend))
    })
  )

/**
 * The options from `MEMCACHED_SERVERS`, `MEMCACHED_TIMEOUT` and the like. An empty variable counts as unset. Without
 * `MEMCACHED_SERVERS`, the servers and their credentials come from `MEMCACHED_URL`, `MEMCACHED_HOST`,
 * `MEMCACHIER_SERVERS` or another usual spelling.
 */
export const config: Config.Config<Options> = fromEnvironment

/** `layer` with options from `Config`, by default from `config`. */
export const layerConfig = (
  options: Config.Wrap<Options> = config
): Layer.Layer<BaseClient.BaseClient | Backend.Backend, MemcachedError | Config.ConfigError> =>
  Layer.unwrap(Effect.map(unwrap(options) as Config.Config<Options>, layer))
