import * as Bytes from "effect/Bytes"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { deleteOf, remainingLifetime, storeOver } from "../backend/commands.ts"
import { send, type Path } from "../backend/path.ts"
import { failCounted } from "../support/metrics.ts"
import * as Utf8 from "../support/utf8.ts"

const ATTEMPTS = 10

/** Some servers have `append` but not `gets`. */
const readItem = (path: Path, key: string) =>
  Effect.catchReason(send(path, { _tag: "Gets", key, keepsExpiry: true }), "MemcachedError", "Unsupported", () =>
    send(path, { _tag: "Get", key })
  )

const holdsAt = (whole: Uint8Array, part: Uint8Array, start: number): boolean =>
  part.every((byte, index) => whole[start + index] === byte)

/**
 * For a join that went unguarded, just after a lease placeholder was seen. The bare fragment must not stay to be read
 * as the value, and anything else must stay. True if the placeholder had been filled by the time of the join.
 */
const takeBack = Effect.fnUntraced(function* (path: Path, { key, mode, value }: Command.Store) {
  const item = yield* send(path, { _tag: "Gets", key })
  if (item._tag === "Miss") return false
  const fragment = Utf8.toBytes(value)
  const rest = item.value.length - fragment.length
  if (!holdsAt(item.value, fragment, mode === "append" ? rest : 0)) return false
  if (rest === 0 && item.token !== undefined) yield* send(path, deleteOf(key, item.token))
  return rest > 0
})

/** Writes the joined value whole, which either works or fails for the true reason. False if the item has changed. */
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
  // An add that is born expired stores nothing, but is refused in words if there is no room for it.
  yield* send(path, storeOver(key, undefined, { ...encodedValue, lifetime: { _tag: "For", millis: 0 } }))
  return yield* failCounted(
    MemcachedError.make(
      "Unsupported",
      `The server refused to ${mode} to an item that is there, as extstore does for one on disk. Rewriting it needs the meta protocol; or use \`update\`.`
    )
  )
})

/** memcached answers as it answers a miss when the joined value has no room, or when the item lies on disk. */
export const concat = Effect.fnUntraced(function* (path: Path, command: Command.Store) {
  let seen: Reply.Hit | undefined
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const reply = yield* send(path, command)
    if (reply._tag === "Stored") return reply.ontoPlaceholder !== true || (yield* takeBack(path, command))
    if (reply._tag === "NotFound" && reply.isMiss === true) return false
    const askedAt = yield* Clock.currentTimeMillis
    const item = yield* readItem(path, command.key)
    if (item._tag === "Miss") return false
    // The item may have been created after the refusal. One that stood there before and after was itself refused.
    const wasRefused = seen !== undefined && seen.token === item.token
    if (wasRefused && (yield* rewrite(path, command, item, askedAt))) return true
    seen = item
  }
  return yield* failCounted(MemcachedError.make("Contended", "Other writers kept creating and deleting the item."))
})
