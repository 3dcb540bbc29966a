import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Option from "effect/Option"
import type * as Schema from "effect/Schema"
import type { Scope } from "effect/Scope"
import * as Struct from "effect/Struct"
import * as Backend from "./Backend.ts"
import type { Client, SimpleClient } from "./BaseClient.ts"
import type { Codec } from "./Codec.ts"
import type * as Command from "./Command.ts"
import type { GetResult } from "./GetResult.ts"
import { toPath } from "./internal/backend/adapters.ts"
import type { Keyspace } from "./internal/backend/keyspace.ts"
import { ask, orFail, type Path } from "./internal/backend/path.ts"
import { makeMethods } from "./internal/client/client.ts"
import { reader } from "./internal/client/reads.ts"
import { decoderOf, encodeValue } from "./internal/formats/values.ts"
import { buildReplicas, toSettings } from "./internal/replication/options.ts"
import { replicateVersions } from "./internal/replication/versioned/versioned.ts"
import { checkUnsigned64 } from "./internal/support/arguments.ts"
import { toBigInt } from "./internal/support/callArguments.ts"
import { failCounted } from "./internal/support/metrics.ts"
import type { AnyKeys, Expiry, VersionedItem, WriteOptions } from "./internal/support/shapes.ts"
import { type Methods, withViews } from "./internal/support/views.ts"
import { withVersions } from "./internal/updates/versioning.ts"
import type { MemcachedError } from "./MemcachedError.ts"
import type * as PoolingReadRepair from "./PoolingReadRepair.ts"

export type { VersionedItem } from "./internal/support/shapes.ts"

/** The whole client, with versions that the writer chooses. */
export interface TwemcacheClient<A> extends Client<A> {
  /** The item with its version, which is 0 for one written without. */
  getv(key: string): Effect.Effect<Option.Option<VersionedItem<A>>, MemcachedError>
  /** The hits with their versions. Fails if any key failed. */
  getvMany(keys: AnyKeys): Effect.Effect<ReadonlyMap<string, VersionedItem<A>>, MemcachedError>
  /** Hits with their versions, misses and failures, key by key. */
  getvResult(keys: AnyKeys): Effect.Effect<GetResult<A, VersionedItem<A>>, MemcachedError>
  /**
   * Stores unless the stored version, a u64, is higher, and returns whether it stored. After an eviction any version is
   * stored, even an old one.
   */
  upsert(
    key: string,
    value: A,
    version: bigint | number,
    options?: WriteOptions
  ): Effect.Effect<boolean, MemcachedError>

  withTtl(ttl: Expiry["ttl"]): TwemcacheClient<A>
  withLocalCache(maxAge: Expiry["ttl"], options?: { readonly maxBytes?: number | undefined }): TwemcacheClient<A>
  namespace(name: string, options?: { readonly ttl?: Expiry["ttl"] }): TwemcacheClient<A>
  adapt<B>(codec: Codec<B>): TwemcacheClient<B>
  withSchema<B, I>(schema: Schema.Codec<B, I>): TwemcacheClient<B>
  readonly withStrings: TwemcacheClient<string>
  readonly withBytes: TwemcacheClient<Uint8Array>
}

/** The service with `getv` and `upsert`. */
export class Twemcache extends Context.Service<Twemcache, TwemcacheClient<Uint8Array>>()(
  "@effect-memcached/core/Twemcache"
) {}

/** The methods that are safe on replicas, with versions. There is no CAS, since each replica has its own tokens. */
export interface ReplicatedClient<A>
  extends SimpleClient<A>, Pick<TwemcacheClient<A>, "getv" | "getvMany" | "getvResult" | "upsert"> {
  adapt<B>(codec: Codec<B>): ReplicatedClient<B>
  withSchema<B, I>(schema: Schema.Codec<B, I>): ReplicatedClient<B>
  readonly withStrings: ReplicatedClient<string>
  readonly withBytes: ReplicatedClient<Uint8Array>
}

/** The service with `getv` and `upsert` over full replicas, which converge on each key's highest version. */
export class Replicated extends Context.Service<Replicated, ReplicatedClient<Uint8Array>>()(
  "@effect-memcached/core/Twemcache/Replicated"
) {}

const storedOrFail = orFail(({ _tag }) => _tag === "Stored")

const versionMethods = <A>(
  { defaults, path, pendingWork }: Keyspace,
  codec: Codec<A>
): Pick<TwemcacheClient<A>, "getv" | "getvMany" | "getvResult" | "upsert"> => {
  const getv = (key: string): Command.Getv => ({ _tag: "Getv", key })
  const versioned = reader(path, decoderOf(codec), getv, (item, { version }) => ({ ...item, version }), pendingWork)
  return {
    getv: versioned.one,
    getvMany: versioned.many,
    getvResult: versioned.result,
    upsert: (key, value, given, options) => {
      const version = toBigInt(given)
      const encodedValue = checkUnsigned64("version", version) ?? encodeValue(codec, value, options, defaults)
      if ("_tag" in encodedValue) return failCounted(encodedValue)
      return ask(path, { _tag: "Upsert", key, version, ...encodedValue }, storedOrFail)
    }
  }
}

const make = (path: Path): Effect.Effect<TwemcacheClient<Uint8Array>, never, Scope> =>
  Effect.map(makeMethods(path, versionMethods), (methods) => withViews<TwemcacheClient<Uint8Array>>(methods))

/**
 * Provides `Twemcache` on any memcached by keeping the version in a header, which other clients see as part of the
 * value.
 */
export const layer: Layer.Layer<Twemcache, never, Backend.Backend> = Layer.effect(
  Twemcache,
  Backend.Backend.use((backend) => Effect.flatMap(withVersions(toPath(backend)), make))
)

/**
 * Provides `Twemcache` by sending `getv` and `upsert` as Finagle does. No publicly available server has those commands,
 * and on one without them they fail with `Unsupported`.
 */
export const layerNative: Layer.Layer<Twemcache, never, Backend.Backend> = Layer.effect(
  Twemcache,
  Backend.Backend.use((backend) => make(toPath(backend)))
)

const SIMPLE = ["get", "getWithFlag", "getMany", "getResult", "set", "delete"] as const

const makeReplicated = Effect.fnUntraced(function* (options: PoolingReadRepair.Options<Backend.Service>) {
  const readRepairCount = options.readRepairCount ?? options.replicas.length - 1
  const settings = yield* toSettings({ ...options, readRepairCount })
  const methods = yield* makeMethods(yield* replicateVersions(settings, withVersions), versionMethods)
  return withViews<ReplicatedClient<Uint8Array>>(<A>(codec: Codec<A>): Methods<ReplicatedClient<A>> =>
    Struct.pick(methods(codec) as Methods<TwemcacheClient<A>>, [...SIMPLE, "getv", "getvMany", "getvResult", "upsert"])
  )
})

/**
 * Provides `Replicated`, with the header of `layer` on each replica. `setAcks` holds for upserts too, and
 * `readRepairCount` defaults to all the other replicas. Fails for bad options.
 */
export const layerReplicated = <E = never, R = never>(
  options: PoolingReadRepair.Options<Layer.Layer<Backend.Backend, E, R>>
): Layer.Layer<Replicated, E | MemcachedError, R> =>
  Layer.effect(Replicated, Effect.flatMap(buildReplicas(options), makeReplicated))
