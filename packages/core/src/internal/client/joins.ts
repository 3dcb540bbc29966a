import * as Bytes from "effect/Bytes"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { remainingLifetime, storeOver } from "../backend/commands.ts"
import { send, type Path } from "../backend/path.ts"
import { failCounted } from "../support/metrics.ts"
import * as Utf8 from "../support/utf8.ts"

const ATTEMPTS = 10

/** What was joined to a lease placeholder is a fragment, which must not stay to be read as the value. */
const tryJoin = (path: Path, command: Command.Store) =>
  Effect.flatMap(send(path, command), (reply) =>
    reply._tag === "Stored" && reply.ontoPlaceholder === true
      ? Effect.as(send(path, { _tag: "Delete", key: command.key, token: reply.token }), false)
      : Effect.succeed(reply._tag === "Stored")
  )

/** Some servers have `append` but not `gets`. */
const readItem = (path: Path, key: string) =>
  Effect.catchReason(send(path, { _tag: "Gets", key }), "MemcachedError", "Unsupported", () =>
    send(path, { _tag: "Get", key })
  )

/** Writes the joined value whole, which either works or fails for the true reason. False if the item has changed. */
const rewrite = Effect.fnUntraced(function* (
  path: Path,
  { key, mode, value }: Command.Store,
  item: Reply.Hit,
  askedAt: number
) {
  const parts = [item.value, Utf8.toBytes(value)]
  const draft = { value: Bytes.concat(mode === "append" ? parts : parts.toReversed()), flags: item.flags }
  const lifetime = remainingLifetime(item, askedAt)
  if (lifetime !== undefined && item.token !== undefined)
    return (yield* send(path, storeOver(key, item.token, { ...draft, lifetime })))._tag === "Stored"
  // An add that is born expired stores nothing, but is refused in words if there is no room for it.
  yield* send(path, storeOver(key, undefined, { ...draft, lifetime: { _tag: "For", millis: 0 } }))
  return yield* failCounted(
    MemcachedError.make(
      "Unsupported",
      `The server refused to ${mode} to an item that is there, as extstore does for one on disk. Rewriting it needs the meta protocol; or use \`update\`.`
    )
  )
})

/** memcached answers as it answers a miss when the joined value has no room, or when the item lies on disk. */
export const join = Effect.fnUntraced(function* (path: Path, command: Command.Store) {
  let seen: Reply.Hit | undefined
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    if (yield* tryJoin(path, command)) return true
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
