/** Read repair with versions: the highest version is upserted to each replica with a lower one, or none. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Reply from "../../../Reply.ts"
import { deleteOf } from "../../backend/commands.ts"
import { attempt } from "../../backend/path.ts"
import { unwrap } from "../../formats/versionHeader.ts"
import { mayHaveStored, undo } from "../copies.ts"
import { countRepair, isSameItem, type Repair, type Repairs, type RepairResult } from "../repairs.ts"
import type { MinVersion, VersionedReplica } from "./replica.ts"

interface VersionedItem {
  /** The item as stored, including its version header. */
  readonly hit: Reply.Hit
  readonly value: Uint8Array
  readonly version: bigint
}

/** What one replica has under the key. */
interface ReplicaState {
  readonly replica: VersionedReplica
  readonly minVersion: MinVersion | undefined
  readonly askedAt: number
  readonly held: VersionedItem | undefined
}

type Source = ReplicaState & { readonly held: VersionedItem }

/** Undefined on an error. It reads the stored bytes, since only that returns the version and the TTL together. */
const readState = Effect.fnUntraced(function* (
  replica: VersionedReplica,
  key: string
): Effect.fn.Return<ReplicaState | undefined> {
  const known = { replica, minVersion: replica.minVersionOf(key), askedAt: yield* Clock.currentTimeMillis }
  const hit = yield* attempt(replica.stored, { _tag: "Gets", key })
  if (hit._tag !== "Hit") return hit._tag === "Miss" ? { ...known, held: undefined } : undefined
  const item = unwrap(hit.value)
  return "_tag" in item ? undefined : { ...known, held: { hit, ...item } }
})

/** Whether the replica has an item that is not known to be outdated. */
const isSource = (each: ReplicaState): each is Source =>
  each.held !== undefined && each.held.version >= (each.minVersion?.version ?? 0n)

const copy = Effect.fnUntraced(function* (
  repairs: Repairs,
  repair: Repair,
  source: Source,
  target: ReplicaState
): Effect.fn.Return<RepairResult> {
  const { key } = repair
  const { hit, value, version } = source.held
  if (repair.isOutdated || (target.held === undefined && !repairs.mayFill(key, source.replica, hit))) return "dropped"
  const lifetime = repairs.lifetimeOn(target.replica, key, hit, source.askedAt)
  const upsert = { _tag: "Upsert", key, value, flags: hit.flags, lifetime, version } as const
  const stored = yield* attempt(target.replica.path, upsert)
  if (!mayHaveStored(stored)) return "dropped"

  // Another process's set or delete shows only on the source. If that read fails, keep the copy: it may be the last.
  const { held } = (yield* readState(source.replica, key)) ?? source
  const isUnchanged = held !== undefined && (held.version > version || isSameItem(held.hit, hit))
  if (isUnchanged) return stored._tag === "Stored" ? "repaired" : "dropped"
  yield* undo(target.replica, target.replica.stored, key, hit)
  return "undone"
})

/** For a replica that could not be brought up to its minimum version: deletes the outdated item, then the minimum. */
const removeOutdated = Effect.fnUntraced(function* (key: string, { minVersion, held, replica }: ReplicaState) {
  const removed = held && (yield* attempt(replica.stored, deleteOf(key, held.hit.token)))
  const mayRemain = removed?._tag === "MemcachedError" || removed?._tag === "Exists"
  if (!mayRemain) replica.dropMinVersion(key, minVersion)
})

/** Reads the key on all trusted replicas, copies the highest version, and clears their minimum versions. */
export const converge = Effect.fnUntraced(function* (
  replicas: ReadonlyArray<VersionedReplica>,
  repairs: Repairs,
  repair: Repair
) {
  const { key } = repair
  if (replicas.some((replica) => replica.isWriting(key))) return yield* countRepair("dropped")
  const trusted = replicas.filter((replica) => replica.isTrusted(key))
  const all = yield* Effect.forEach(trusted, (replica) => readState(replica, key), { concurrency: "unbounded" })
  const states = all.filter((each) => each !== undefined)
  let best: Source | undefined
  for (const each of states) if (isSource(each) && each.held.version > (best?.held.version ?? -1n)) best = each

  const repairReplica = Effect.fnUntraced(function* (target: ReplicaState) {
    let isUpToDate = best !== undefined && target.held?.version === best.held.version
    if (best !== undefined && (target.held?.version ?? -1n) < best.held.version) {
      const result = yield* copy(repairs, repair, best, target)
      yield* countRepair(result)
      isUpToDate = result === "repaired"
    }
    if (target.minVersion === undefined || repair.isOutdated) return
    if (isUpToDate || isSource(target)) target.replica.dropMinVersion(key, target.minVersion)
    else yield* removeOutdated(key, target)
  })
  yield* Effect.forEach(states, repairReplica, { concurrency: "unbounded", discard: true })
})
