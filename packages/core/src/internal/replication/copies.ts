/** The repair of replicas without versions. It only fills misses, since it cannot tell which of two values is newer. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Reply from "../../Reply.ts"
import { deleteOf, storeOver } from "../backend/commands.ts"
import { attempt, type Path, send } from "../backend/path.ts"
import { count, isSameItem, type Repair, type Repairs, type Result } from "./repairs.ts"
import type { Replica } from "./replica.ts"

/** Removes a copy, but not a newer write that has replaced it. `path` shows the target's items as `copy` was read. */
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
  return Effect.catch(Effect.asVoid(removal), () => Effect.sync(() => target.markMissed(key, 0)))
}

const copy = Effect.fnUntraced(
  function* (repairs: Repairs, repair: Repair, source: Replica, target: Replica): Effect.fn.Return<Result> {
    const { key } = repair
    const readSource = attempt(source.path, { _tag: "Gets", key })
    // Read afresh: this gives the TTL, and the first read may be old by now.
    const askedAt = yield* Clock.currentTimeMillis
    const item = yield* readSource
    if (item._tag !== "Hit" || repair.isOutdated || !repairs.mayFill(key, source, item)) return "dropped"
    const lifetime = repairs.lifetimeOn(target, key, item, askedAt)

    target.unverified.add(key)
    const added = yield* attempt(target.path, storeOver(key, undefined, { ...item, lifetime }, true))
    if (added._tag === "MemcachedError" ? !added.mayHaveApplied : added._tag !== "Stored") return "dropped"

    // Another process's write or delete, or the expiry, shows only on the source.
    const after = yield* readSource
    const stands = after._tag === "Hit" && after.token === item.token && isSameItem(after, item) && !repair.isOutdated
    if (stands && added._tag === "Stored") return "repaired"
    yield* undo(target, target.path, key, item, added._tag === "Stored" ? added.token : undefined)
    return "undone"
  },
  (effect, _repairs, { key }, _source, target) =>
    Effect.ensuring(
      effect,
      Effect.sync(() => target.unverified.delete(key))
    )
)

/** Copies an item to the replicas that lack it, in the background. */
export const requestCopies = (
  repairs: Repairs,
  key: string,
  source: Replica,
  targets: ReadonlyArray<Replica>
): void => {
  if (repairs.of(key) !== undefined) return
  const isSettled = [source, ...targets].every((replica) => replica.isTrusted(key) && !replica.isWriting(key))
  if (!isSettled) return repairs.drop(targets.length)
  repairs.start(key, targets.length, (repair) =>
    Effect.forEach(targets, (target) => Effect.flatMap(copy(repairs, repair, source, target), count), {
      concurrency: "unbounded"
    })
  )
}
