import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Scope } from "effect/Scope"
import * as Struct from "effect/Struct"
import * as Backend from "./Backend.ts"
import * as BaseClient from "./BaseClient.ts"
import type { Codec } from "./Codec.ts"
import { toService } from "./internal/backend/adapters.ts"
import { makeMethods } from "./internal/client/client.ts"
import { buildReplicas, toSettings } from "./internal/replication/options.ts"
import { replicate } from "./internal/replication/replication.ts"
import type { Expiry } from "./internal/support/shapes.ts"
import { type Methods, withViews } from "./internal/support/views.ts"
import type * as MemcachedError from "./MemcachedError.ts"

/** Get, set and delete over full replicas. CAS does not compile, since each replica has its own tokens. */
export class PoolingReadRepair extends Context.Service<PoolingReadRepair, BaseClient.SimpleClient<Uint8Array>>()(
  "@effect-memcached/core/PoolingReadRepair"
) {}

/** How many replicas must acknowledge a write before it succeeds. */
export type Acks = "one" | "majority" | "all"

/** The options of a replicated client. `Replica` is a `Layer` for the layers, and a `Backend` value for `make`. */
export interface Options<Replica> {
  /** At least one. Each holds every key, and may be a whole cluster. */
  readonly replicas: ReadonlyArray<Replica>
  /** The share of reads, from 0 to 1, that ask more than one replica and repair those that miss. */
  readonly readRepairProbability: number
  /** How many further replicas such a read asks. Default 1. */
  readonly readRepairCount?: number | undefined
  /**
   * A read that has no answer after this long is also sent to another replica. Default 10 ms; `"Infinity"` turns it
   * off. Keep it above the usual time of a read, or about a tenth of all reads are sent twice.
   */
  readonly backupAfter?: Expiry["ttl"]
  /** The TTL of a repaired copy if the protocol does not report the original's. Default 1 minute. */
  readonly repairTtl?: Expiry["ttl"]
  /** How many replicas must acknowledge a set. Default `"one"`. */
  readonly setAcks?: Acks | undefined
  /** The same for a delete. Default `"all"`, so that the caller learns if a replica may still hold the old value. */
  readonly deleteAcks?: Acks | undefined
  /**
   * How many keys with a missed write are remembered for each replica, default 100,000. Beyond that the oldest are
   * forgotten, and that replica may return their old values.
   */
  readonly maxMissedKeys?: number | undefined
}

const toReplicated = (options: Options<Backend.Service>) => Effect.flatMap(toSettings(options), replicate)

/** Builds a replicated client over `Backend` values. Closing the scope stops its repairs. Fails for bad options. */
export const make = (
  options: Options<Backend.Service>
): Effect.Effect<BaseClient.SimpleClient<Uint8Array>, MemcachedError.MemcachedError, Scope> =>
  Effect.map(
    Effect.flatMap(toReplicated(options), (path) => makeMethods(path)),
    (methods) =>
      withViews<BaseClient.SimpleClient<Uint8Array>>(<A>(codec: Codec<A>): Methods<BaseClient.SimpleClient<A>> =>
        Struct.pick(methods(codec), ["get", "getWithFlag", "getMany", "getResult", "set", "delete"])
      )
  )

/**
 * Builds each replica afresh and provides `PoolingReadRepair`. Fails for bad options.
 *
 * @example
 * ```ts
 * const Replicas = PoolingReadRepair.layer({
 *   replicas: ["east:11211", "west:11211"].map((servers) => NodeMemcached.layer({ servers })),
 *   readRepairProbability: 0.05
 * })
 * ```
 */
export const layer = <E = never, R = never>(
  options: Options<Layer.Layer<Backend.Backend, E, R>>
): Layer.Layer<PoolingReadRepair, E | MemcachedError.MemcachedError, R> =>
  Layer.effect(PoolingReadRepair, Effect.flatMap(buildReplicas(options), make))

const makeBackend = <E, R>(options: Options<Layer.Layer<Backend.Backend, E, R>>) =>
  Effect.map(Effect.flatMap(buildReplicas(options), toReplicated), toService)

/** The replicas as one `Backend`. It has get, set and delete, alone or in batches; other commands are `Unsupported`. */
export const layerBackend = <E = never, R = never>(
  options: Options<Layer.Layer<Backend.Backend, E, R>>
): Layer.Layer<Backend.Backend, E | MemcachedError.MemcachedError, R> =>
  Layer.effect(Backend.Backend, makeBackend(options))

/**
 * Provides `BaseClient` on the replicas. A method that needs more than get, set and delete compiles, but fails with
 * `Unsupported`.
 */
export const layerBaseClient = <E = never, R = never>(
  options: Options<Layer.Layer<Backend.Backend, E, R>>
): Layer.Layer<BaseClient.BaseClient, E | MemcachedError.MemcachedError, R> =>
  Layer.effect(BaseClient.BaseClient, Effect.flatMap(makeBackend(options), BaseClient.make))
