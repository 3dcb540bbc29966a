/**
 * Read repair for replicas without versions. It only fills misses, since it cannot tell which of two values is newer.
 *
 * A repair must not bring back a key that was written, deleted or expired meanwhile. So it reads the source again,
 * `add`s the item with its flags and remaining TTL, and reads the source once more. If the source has changed, the copy
 * is removed. Until that check, this client does not read the copy.
 *
 * One race remains: a delete by another process that reaches the source only after the check leaves the copy in place.
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Reply from "../../Reply.ts"
import type { Outcome } from "../backend/answers.ts"
import { deleteOf, storeOver } from "../backend/commands.ts"
import { attempt, type Path, send } from "../backend/path.ts"
import { countRepair, isSameItem, type Repair, type Repairs, type RepairResult } from "./repairs.ts"
import type { Replica } from "./replica.ts"

/**
 * Removes a copy, but not a newer write that has replaced it. `path` must show items in the same form as `copy`, with
 * or without a version header. If the removal fails, the key is marked as missed, and so deleted later.
 */
export const undo = (
  target: Replica,
  path: Path,
  key: string,
  copy: Reply.Hit,
  token?: Reply.Stored["token"]
): Effect.Effect<void> => {
  const removal =
    token === undefined
      ? Effect.flatMap(send(path, { _tag: "Gets", key }), (found) =>
          found._tag === "Hit" && isSameItem(found, copy) ? send(path, deleteOf(key, found.token)) : Effect.void
        )
      : send(path, deleteOf(key, token))
  // Sequence number 0 is before every write, so any acknowledged write removes the mark.
  return Effect.catch(Effect.asVoid(removal), () => Effect.sync(() => target.markMissed(key, 0)))
}

export const mayHaveStored = (outcome: Outcome): boolean =>
  outcome._tag === "MemcachedError" ? outcome.mayHaveApplied : outcome._tag === "Stored"

const copy = (repairs: Repairs, repair: Repair, source: Replica, target: Replica): Effect.Effect<RepairResult> =>
  Effect.gen(function* (): Effect.fn.Return<RepairResult> {
    const { key } = repair
    const readSource = attempt(source.path, { _tag: "Gets", key })
    // Read the source again, since the caller's read had no TTL or token and may be out of date by now.
    const askedAt = yield* Clock.currentTimeMillis
    const item = yield* readSource
    if (item._tag !== "Hit" || repair.isOutdated || !repairs.mayFill(key, source, item)) return "dropped"
    const lifetime = repairs.lifetimeOn(target, key, item, askedAt)

    target.unverified.add(key)
    // An `add`, so that a write which has reached the target meanwhile is never overwritten.
    const add = { ...storeOver(key, undefined, { ...item, lifetime }), returnToken: true }
    const added = yield* attempt(target.path, add)
    if (!mayHaveStored(added)) return "dropped"

    // Another process's write or delete, or the item's expiry, can be detected only on the source.
    const after = yield* readSource
    const isUnchanged =
      after._tag === "Hit" && after.token === item.token && isSameItem(after, item) && !repair.isOutdated
    if (isUnchanged && added._tag === "Stored") return "repaired"
    yield* undo(target, target.path, key, item, added._tag === "Stored" ? added.token : undefined)
    return "undone"
  }).pipe(Effect.ensuring(Effect.sync(() => target.unverified.delete(repair.key))))

/** Copies an item to the replicas that lack it, in the background. */
export const requestCopies = (
  repairs: Repairs,
  key: string,
  source: Replica,
  targets: ReadonlyArray<Replica>
): void => {
  if (repairs.of(key) !== undefined) return
  const mayCopy = [source, ...targets].every((replica) => replica.isTrusted(key) && !replica.isWriting(key))
  if (!mayCopy) return repairs.drop(targets.length)
  repairs.runInBackground(key, targets.length, (repair) =>
    Effect.forEach(targets, (target) => Effect.flatMap(copy(repairs, repair, source, target), countRepair), {
      concurrency: "unbounded"
    })
  )
}
