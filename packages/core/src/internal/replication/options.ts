/** Checks the options that every replicated layer takes, and builds the replicas. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import * as Backend from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Acks, Options } from "../../PoolingReadRepair.ts"
import { toPath } from "../backend/adapters.ts"
import type { Path } from "../backend/path.ts"
import * as Arguments from "../support/arguments.ts"
import { toLifetime } from "../support/callArguments.ts"

export interface PoolSettings {
  readonly paths: ReadonlyArray<Path>
  readonly readRepairProbability: number
  /**
   * Whether a read must reflect every replica that it compares, as callers expect when all reads repair. It then gives
   * no early answer that a late replica could overturn, and sends no backups.
   */
  readonly readsAreConsistent: boolean
  /** How many replicas a repairing read asks. */
  readonly repairReadWidth: number
  readonly backupAfterMillis: number
  readonly repairLifetime: Command.Lifetime
  readonly setAcks: number
  readonly deleteAcks: number
  readonly maxMissedKeys: number
}

const checkReplicas = (
  replicas: unknown,
  kind: string,
  isReplica: (u: unknown) => boolean
): Effect.Effect<void, MemcachedError.MemcachedError> =>
  Array.isArray(replicas) && replicas.length > 0 && replicas.every(isReplica)
    ? Effect.void
    : Effect.fail(MemcachedError.make("InvalidArgument", `\`replicas\` must be an array of at least one ${kind}.`))

export const toSettings = Effect.fnUntraced(function* (
  options: Options<Backend.Service>
): Effect.fn.Return<PoolSettings, MemcachedError.MemcachedError> {
  yield* checkReplicas(options?.replicas, "Backend", Predicate.hasProperty("execute"))
  const { readRepairProbability: probability, replicas } = options
  if (typeof probability !== "number" || !(probability >= 0 && probability <= 1)) {
    return yield* Arguments.invalid("readRepairProbability", "a number from 0 to 1", probability)
  }
  const repairLifetime = toLifetime({ ttl: options.repairTtl ?? "1 minute" })
  if (repairLifetime?._tag !== "For" || repairLifetime.millis <= 0) {
    const expected = 'a positive, finite duration with a unit, such as "1 minute"'
    return yield* Arguments.invalid("repairTtl", expected, options.repairTtl)
  }
  const backupAfter = toLifetime({ ttl: options.backupAfter ?? "10 millis" })
  const backupAfterMillis =
    backupAfter?._tag === "For" ? backupAfter.millis : backupAfter?._tag === "Forever" ? Infinity : undefined
  if (backupAfterMillis === undefined || backupAfterMillis <= 0) {
    const expected = 'a positive duration with a unit, such as "10 millis", or "Infinity"'
    return yield* Arguments.invalid("backupAfter", expected, options.backupAfter)
  }
  const counts = { one: 1, majority: Math.floor(replicas.length / 2) + 1, all: replicas.length }
  const acks = (name: string, given: Acks) =>
    Effect.map(Arguments.oneOf(name, given, ["one", "majority", "all"]), (level) => counts[level])
  const repairCount = yield* Arguments.integer("readRepairCount", options.readRepairCount ?? 1, 0)
  return {
    paths: replicas.map((replica) => toPath(replica)),
    readRepairProbability: probability,
    readsAreConsistent: probability === 1,
    backupAfterMillis,
    repairReadWidth: Math.min(repairCount + 1, replicas.length),
    repairLifetime,
    setAcks: yield* acks("setAcks", options.setAcks ?? "one"),
    deleteAcks: yield* acks("deleteAcks", options.deleteAcks ?? "all"),
    maxMissedKeys: yield* Arguments.integer("maxMissedKeys", options.maxMissedKeys ?? 100_000, 1)
  }
})

export const buildReplicas = Effect.fnUntraced(function* <E, R>(options: Options<Layer.Layer<Backend.Backend, E, R>>) {
  yield* checkReplicas(options?.replicas, "Layer", Layer.isLayer)
  // Without `Layer.fresh`, a layer that is listed twice would be memoised into a single replica.
  const contexts = yield* Effect.forEach(options.replicas, (replica) => Layer.build(Layer.fresh(replica)))
  return { ...options, replicas: contexts.map(Context.get(Backend.Backend)) }
})
