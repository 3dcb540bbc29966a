import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import type { Scope } from "effect/Scope"
import * as Struct from "effect/Struct"
import * as Backend from "./Backend.ts"
import * as BaseClient from "./BaseClient.ts"
import type { Codec } from "./Codec.ts"
import { toPath, toService } from "./internal/backend/adapters.ts"
import { makeParts } from "./internal/client/client.ts"
import { replicate } from "./internal/replication/replication.ts"
import * as Arguments from "./internal/support/arguments.ts"
import { toLifetime } from "./internal/support/callArguments.ts"
import type { Expiry } from "./internal/support/shapes.ts"
import { type Methods, withViews } from "./internal/support/views.ts"
import * as MemcachedError from "./MemcachedError.ts"

/** Get, set and delete over full replicas. CAS does not compile, since each replica has its own tokens. */
export class PoolingReadRepair extends Context.Service<PoolingReadRepair, BaseClient.SimpleClient<Uint8Array>>()(
  "@effect-memcached/core/PoolingReadRepair"
) {}

/** How many replicas must acknowledge a write before it succeeds. */
export type Acks = "one" | "majority" | "all"

/** `Replica` is a `Layer` for the layers and a `Backend` value for `make`. */
export interface Options<Replica> {
  /** At least one. Each holds every key, and may be a whole cluster. */
  readonly replicas: ReadonlyArray<Replica>
  /** The share of reads, from 0 to 1, that ask more than one replica and repair those that miss. */
  readonly readRepairProbability: number
  /** How many further replicas such a read asks. Default 1. */
  readonly readRepairCount?: number | undefined
  /** The TTL of a repaired copy where the protocol does not tell the original's. Default 1 minute. */
  readonly repairTtl?: Expiry["ttl"]
  /** Default `"one"`. */
  readonly setAcks?: Acks | undefined
  /** Default `"all"`, since an incomplete invalidation must be known. */
  readonly deleteAcks?: Acks | undefined
  /** Keys remembered per replica as missed, default 100,000. Past it the oldest are forgotten and may be read stale. */
  readonly maxMissedKeys?: number | undefined
}

const checkReplicas = (
  replicas: unknown,
  kind: string,
  isReplica: (u: unknown) => boolean
): Effect.Effect<void, MemcachedError.MemcachedError> =>
  Array.isArray(replicas) && replicas.length > 0 && replicas.every(isReplica)
    ? Effect.void
    : Effect.fail(MemcachedError.make("InvalidArgument", `\`replicas\` must be an array of at least one ${kind}.`))

const toReplicated = Effect.fnUntraced(function* (options: Options<Backend.Service>) {
  yield* checkReplicas(options?.replicas, "Backend", Predicate.hasProperty("execute"))
  const { readRepairProbability: probability, replicas } = options
  if (typeof probability !== "number" || !(probability >= 0 && probability <= 1)) {
    return yield* Arguments.invalid("readRepairProbability", "a number from 0 to 1", probability)
  }
  const repairLifetime = toLifetime({ ttl: options.repairTtl ?? "1 minute" })
  if (repairLifetime?._tag !== "For" || repairLifetime.millis <= 0) {
    return yield* Arguments.invalid(
      "repairTtl",
      'a positive, finite duration with a unit, such as "1 minute"',
      options.repairTtl
    )
  }
  const counts = { one: 1, majority: Math.floor(replicas.length / 2) + 1, all: replicas.length }
  const acks = (name: string, given: Acks) =>
    Effect.map(Arguments.oneOf(name, given, ["one", "majority", "all"]), (level) => counts[level])
  return yield* replicate({
    paths: replicas.map((replica) => toPath(replica)),
    probability,
    repairLifetime,
    repairCount: yield* Arguments.integer("readRepairCount", options.readRepairCount ?? 1, 0),
    setAcks: yield* acks("setAcks", options.setAcks ?? "one"),
    deleteAcks: yield* acks("deleteAcks", options.deleteAcks ?? "all"),
    maxMissedKeys: yield* Arguments.integer("maxMissedKeys", options.maxMissedKeys ?? 100_000, 1)
  })
})

/** A replicated client over `Backend` values. The scope owns its repairs. */
export const make = (
  options: Options<Backend.Service>
): Effect.Effect<BaseClient.SimpleClient<Uint8Array>, MemcachedError.MemcachedError, Scope> =>
  Effect.map(Effect.flatMap(toReplicated(options), makeParts), ({ methods }) =>
    withViews<BaseClient.SimpleClient<Uint8Array>>(<A>(codec: Codec<A>): Methods<BaseClient.SimpleClient<A>> =>
      Struct.pick(methods(codec), ["get", "getWithFlag", "getMany", "getResult", "set", "delete"])
    )
  )

const buildReplicas = Effect.fnUntraced(function* <E, R>(options: Options<Layer.Layer<Backend.Backend, E, R>>) {
  yield* checkReplicas(options?.replicas, "Layer", Layer.isLayer)
  // Fresh, or one layer listed twice would be memoised into a single replica.
  const contexts = yield* Effect.forEach(options.replicas, (replica) => Layer.build(Layer.fresh(replica)))
  return { ...options, replicas: contexts.map(Context.get(Backend.Backend)) }
})

/** Builds each replica afresh and provides `PoolingReadRepair`. Fails for bad options. */
export const layer = <E = never, R = never>(
  options: Options<Layer.Layer<Backend.Backend, E, R>>
): Layer.Layer<PoolingReadRepair, E | MemcachedError.MemcachedError, R> =>
  Layer.effect(PoolingReadRepair, Effect.flatMap(buildReplicas(options), make))

/** For code typed against `BaseClient`. Whatever `SimpleClient` lacks fails with `Unsupported` at run time. */
export const layerBaseClient = <E = never, R = never>(
  options: Options<Layer.Layer<Backend.Backend, E, R>>
): Layer.Layer<BaseClient.BaseClient, E | MemcachedError.MemcachedError, R> =>
  Layer.effect(
    BaseClient.BaseClient,
    buildReplicas(options).pipe(
      Effect.flatMap(toReplicated),
      Effect.flatMap((path) => BaseClient.make(toService(path)))
    )
  )
