/**
 * What the client's commands do about a lease's placeholder, the empty item that memcached keeps under a key while
 * somebody loads it. To the application that key is missing, but the server treats the placeholder as an item. Methods
 * call this module and never look at a placeholder themselves.
 *
 * A change to such a key must also end the lease, since the load that holds it may have read the old data.
 */
import * as Effect from "effect/Effect"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { failCounted } from "../support/metrics.ts"
import * as Utf8 from "../support/utf8.ts"
import type { Outcome } from "./answers.ts"
import { deleteOf, storeOver } from "./commands.ts"
import { type Path, send } from "./path.ts"

type StoreReply = Reply.To<Command.Store>

const MAX_ADD_ATTEMPTS = 3

/** Whether a read missed, or an add was refused, because of a lease. */
export const isLease = (reply: Outcome): boolean =>
  (reply._tag === "Miss" || reply._tag === "Exists") && reply.placeholder !== undefined

/** The token with which a write replaces the lease that a read found, if it found one. */
export const leaseToken = (miss: Reply.Miss): CasToken | undefined => miss.placeholder

/** Deletes the placeholder that a read found, if any. "changed" if another item has taken its place since. */
export const endLease = (
  path: Path,
  key: string,
  { placeholder }: Reply.Miss
): Effect.Effect<"missing" | "changed", MemcachedError> =>
  placeholder === undefined
    ? Effect.succeed("missing")
    : Effect.map(send(path, deleteOf(key, placeholder)), ({ _tag }) => (_tag === "Exists" ? "changed" : "missing"))

/** Completes an add, given its reply. If it was refused only because of a lease, it replaces the placeholder. */
export const completeAdd = (
  path: Path,
  add: Command.Store,
  reply: StoreReply,
  attempts = MAX_ADD_ATTEMPTS
): Effect.Effect<StoreReply, MemcachedError> => {
  if (reply._tag !== "Exists" || reply.placeholder === undefined) return Effect.succeed(reply)
  if (attempts === 0) return failCounted(makeError("Contended", "Leases on this key kept coming and going."))
  return Effect.flatMap(send(path, storeOver(add.key, reply.placeholder, add, add.returnToken)), (replaced) =>
    replaced._tag === "Stored"
      ? Effect.succeed(replaced)
      : Effect.flatMap(send(path, add), (added) => completeAdd(path, add, added, attempts - 1))
  )
}

const matchesAt = (whole: Uint8Array, part: Uint8Array, start: number): boolean =>
  part.every((byte, index) => whole[start + index] === byte)

/**
 * Completes a concat that was stored, and returns whether it was joined to a real value. If it landed on a placeholder
 * the item is only the fragment, which is deleted, or it would be read as the whole value.
 */
export const completeConcat = Effect.fnUntraced(function* (
  path: Path,
  { key, mode, value }: Command.Store,
  reply: Reply.Stored
) {
  if (reply.ontoPlaceholder !== true) return true
  const item = yield* send(path, { _tag: "Gets", key })
  if (item._tag === "Miss") return false
  const fragment = Utf8.toBytes(value)
  const otherBytes = item.value.length - fragment.length
  if (!matchesAt(item.value, fragment, mode === "append" ? otherBytes : 0)) return false
  if (otherBytes === 0 && item.token !== undefined) yield* send(path, deleteOf(key, item.token))
  return otherBytes > 0
})
