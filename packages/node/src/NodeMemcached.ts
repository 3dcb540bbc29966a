/** The memcached client for Node. Most applications need only `layer` or `layerConfig`. */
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
import { distributionFor, distributions } from "./internal/placement/distributions.ts"
import { nodeBytes } from "./internal/sockets/bytes.ts"
import { makeDial } from "./internal/sockets/dial.ts"
import { makeResolve } from "./internal/sockets/resolve.ts"
import { makeTlsSource } from "./internal/sockets/tls.ts"
import { invalid } from "./internal/support/invalid.ts"
import { checkForMistakes } from "./internal/support/mistakes.ts"

/**
 * A server as an object. `port` defaults to 11211 and `weight` to 1. `name` replaces the host and port when keys are
 * distributed, so changing it moves keys.
 */
export interface Server {
  readonly host: string
  readonly port?: number | undefined
  readonly weight?: number | undefined
  readonly name?: string | undefined
}

/**
 * A server list, as an array or as one string with commas. An entry is `"host:port"`, `"host:port:weight"`,
 * `"[::1]:11211"` or `"/run/memcached.sock"`. A plain host name is one server even if it has several addresses. Write
 * `"dns+name:port"` for all of them, or `"dnssrv+name"` for its SRV records. Both are looked up every 10 seconds.
 */
export type Servers = string | ReadonlyArray<string | Server>

/** The name of another client whose distribution of keys over servers is matched exactly. */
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

/**
 * zlib compression, in the format of the Python clients. While it is on, `append` and `prepend` fail with
 * `Unsupported`.
 */
export interface CompressionOptions {
  /** The smallest value to compress, in bytes. Default 1,024. */
  readonly threshold?: number | undefined
  /** From 1, the fastest, to 9. Default 6. */
  readonly level?: number | undefined
  /** The flag bit that marks a compressed item. Default 8, which npm `memcached` uses for numbers. */
  readonly flag?: number | undefined
  /** Reading or writing a value that is larger uncompressed fails with `ValueTooLarge`. Default 32 MiB. */
  readonly maxInflatedSize?: number | undefined
}

/** The options of `layer` and `make`. All are optional, and an unknown one fails with `InvalidArgument`. */
export interface Options extends Cluster.Settings, Backend.FilterOptions {
  /** Default `"127.0.0.1:11211"`. With DNS or a `Stream`, building the layer waits up to `timeout` for the first list. */
  readonly servers?: Servers | Stream.Stream<Servers, unknown> | undefined
  /**
   * A second server list, which gets `invalidate`, `invalidateAll` and `invalidateTags` too, and nothing else, not even
   * `delete`. It is for changing the list, or for a second region, and shares all other options. Default: none.
   */
  readonly alsoInvalidate?: Servers | undefined
  /** Polls an ElastiCache or Memorystore endpoint for the servers, by default once a minute. Leave `servers` out. */
  readonly discovery?:
    | {
        readonly endpoint: string
        readonly interval?: Duration.Input | undefined
        /**
         * Whether keys are placed by each node's host name, the default, or by its IP address, as pymemcache and spymemcached
         * do. Changing it moves keys. Connections go to the name either way.
         */
        readonly placeBy?: "name" | "address" | undefined
      }
    | undefined
  /**
   * How keys are assigned to servers. Default `"finagle"`. A function receives keys with their `keyPrefix`.
   * `"spymemcached"` needs IP addresses, or each server's `name` as Java prints it.
   */
  readonly distribution?: DistributionName | Cluster.Distribution | undefined
  /**
   * `true`, or Node's TLS options. Default false. Certificates are verified unless the options turn that off. An Effect
   * is run for each new connection, so it can read a renewed certificate; if it fails, so does that connection.
   */
  readonly tls?: boolean | ConnectionOptions | Effect.Effect<ConnectionOptions, unknown> | undefined
  /** Compresses large values with zlib. Default false, and a compressed item is then read as its raw bytes. */
  readonly compression?: boolean | CompressionOptions | undefined
}

const KNOWN_OPTIONS: Record<keyof Options, true> = {
  servers: true,
  alsoInvalidate: true,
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
    ? Effect.succeed(distributionFor(distribution, keyPrefix))
    : Effect.fail(invalid(`\`distribution\` must be a function or one of ${Object.keys(distributions).join(", ")}.`))
}

const makeForOneList = Effect.fnUntraced(function* (options: Options) {
  const { compression = false, tls = false } = options
  const platform: Backend.Platform = {
    digest: (text) => hash("sha256", text, "base64url"),
    compression: compression === false ? undefined : yield* makeCompression(compression, options.timeout)
  }
  const lookup = makeLookup(typeof tls === "object" && !Effect.isEffect(tls) ? { ...tls } : {})
  const cluster = yield* Cluster.make({
    ...options,
    source: yield* toSource(options, lookup),
    distribution: yield* toDistribution(options),
    dial: makeDial(
      yield* makeTlsSource(tls),
      makeResolve({ warnsOfSeveralAddresses: options.discovery === undefined })
    ),
    isEncrypted: tls !== false,
    bytes: nodeBytes
  })
  return yield* Backend.withFilters(cluster, options, platform)
})

/**
 * Makes a backend for `BaseClient.make` or `PoolingReadRepair.make`, which closes with its scope. It connects on first
 * use, so it succeeds even if no server can be reached.
 */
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
  yield* checkForMistakes(options)
  const backend = yield* makeForOneList(options)
  if (Predicate.isNullish(options.alsoInvalidate)) return backend
  const second = makeForOneList({ ...options, servers: options.alsoInvalidate, discovery: undefined })
  const naming = ({ reason }: MemcachedError) => invalid(`In \`alsoInvalidate\`: ${reason.message}`)
  return Backend.alsoInvalidate(backend, yield* Effect.mapError(second, naming))
})

/**
 * Provides `BaseClient` and `Backend`, by default for `127.0.0.1:11211`. It reads no environment variable;
 * `layerConfig` does. It fails only for bad options, never because a server is down.
 */
export const layer = (options?: Options): Layer.Layer<BaseClient.BaseClient | Backend.Backend, MemcachedError> =>
  // `BaseClient.layer` is memoised, so with it a second cluster would get the first one's client.
  Layer.effectContext(
    Effect.gen(function* () {
      const backend = yield* make(options)
      return Context.add(Context.make(Backend.Backend, backend), BaseClient.BaseClient, yield* BaseClient.make(backend))
    })
  )

/**
 * Reads the options from `MEMCACHED_SERVERS`, `MEMCACHED_TIMEOUT` and the other standard variables. An empty variable
 * counts as unset. Without `MEMCACHED_SERVERS`, the servers and their credentials come from `MEMCACHED_URL`,
 * `MEMCACHED_HOST`, `MEMCACHIER_SERVERS` or another common name. A `MEMCACHED_` variable that has no effect is warned of.
 */
export const config: Config.Config<Options> = fromEnvironment

/**
 * `layer` with options from Effect's `Config`. Without an argument it reads the standard variables, as `config` does.
 * With an argument it reads none of them, not even `MEMCACHED_SERVERS`. To keep them and change one option, pass
 * `Config.map(config, (options) => ({ ...options, keyPrefix: "app:" }))`.
 */
export const layerConfig = (
  options: Config.Wrap<Options> = config
): Layer.Layer<BaseClient.BaseClient | Backend.Backend, MemcachedError | Config.ConfigError> =>
  Layer.unwrap(Effect.map(unwrap(options) as Config.Config<Options>, layer))
