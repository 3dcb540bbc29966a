/** `append` and `prepend`, including the cases in which memcached's reply does not say what happened. */
import * as Bytes from "effect/Bytes"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { remainingLifetime, storeOver } from "../backend/commands.ts"
import { type Path, send } from "../backend/path.ts"
import * as Placeholders from "../backend/placeholders.ts"
import { failCounted } from "../support/metrics.ts"
import * as Utf8 from "../support/utf8.ts"

const MAX_ATTEMPTS = 10

/** Some servers have `append` but not `gets`. */
const readItem = (path: Path, key: string) =>
  Effect.catchReason(send(path, { _tag: "Gets", key, keepsExpiry: true }), "MemcachedError", "Unsupported", () =>
    send(path, { _tag: "Get", key })
  )

/**
 * Writes the whole concatenated value with a compare-and-set, which succeeds or fails with the real reason. Returns
 * false if the item has changed.
 */
const rewrite = Effect.fnUntraced(function* (
  path: Path,
  { key, mode, value }: Command.Store,
  item: Reply.Hit,
  askedAt: number
) {
  const parts = [item.value, Utf8.toBytes(value)]
  const encodedValue = { value: Bytes.concat(mode === "append" ? parts : parts.toReversed()), flags: item.flags }
  const lifetime = remainingLifetime(item, askedAt)
  if (lifetime !== undefined && item.token !== undefined)
    return (yield* send(path, storeOver(key, item.token, { ...encodedValue, lifetime })))._tag === "Stored"
  // Without the TTL and the token this call fails. An add that stores nothing tells `ValueTooLarge` from `Unsupported`.
  yield* send(path, storeOver(key, undefined, { ...encodedValue, lifetime: { _tag: "For", millis: 0 } }))
  return yield* failCounted(
    MemcachedError.make(
      "Unsupported",
      `The server refused to ${mode} to an item that is there, as extstore does for one on disk. Rewriting it needs the meta protocol; or use \`update\`.`
    )
  )
})

/**
 * Returns false on a miss. memcached gives the same reply for a miss, for a result that is too large, and for an item
 * that extstore has moved to disk, so a refusal is followed by a read.
 */
export const concat = Effect.fnUntraced(function* (path: Path, command: Command.Store) {
  let seen: Reply.Hit | undefined
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const reply = yield* send(path, command)
    if (reply._tag === "Stored") return yield* Placeholders.completeConcat(path, command, reply)
    if (reply._tag === "NotFound" && reply.isMiss === true) return false
    const askedAt = yield* Clock.currentTimeMillis
    const item = yield* readItem(path, command.key)
    if (item._tag === "Miss") return false
    // The item may be newer than the refusal. Only the same token before and after a refusal shows that it was there.
    const wasRefused = seen !== undefined && seen.token === item.token
    if (wasRefused && (yield* rewrite(path, command, item, askedAt))) return true
    seen = item
  }
  return yield* failCounted(MemcachedError.make("Contended", "Other writers kept creating and deleting the item."))
})
