import * as Effect from "effect/Effect"
import type { Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import * as Replies from "../backend/replies.ts"
import { ITEM_OVERHEAD, MAX_KEY_BYTES, SMALLEST_ITEM_SIZE } from "../support/limits.ts"
import { failCounted } from "../support/metrics.ts"
import * as Utf8 from "../support/utf8.ts"
import { type Failure, isStored, type StoreReply } from "./store.ts"

/** What was joined to a lease placeholder is a fragment, which must not stay to be read as the value. */
const tryJoin = (backend: Service, command: Command.Store): Effect.Effect<StoreReply, Failure> =>
  Effect.flatMap(backend.execute(command), (reply) =>
    reply._tag === "Stored" && reply.ontoPlaceholder === true
      ? Effect.as(backend.execute({ _tag: "Delete", key: command.key, token: undefined }), Replies.notFound)
      : Effect.succeed(reply)
  )

/** memcached answers a join that it has no room for as it answers a miss, so a look at the item must tell which it was. */
export const join = Effect.fnUntraced(function* (backend: Service, command: Command.Store) {
  const reply = yield* tryJoin(backend, command)
  if (isStored(reply)) return true
  const item = yield* backend.execute({ _tag: "Get", key: command.key })
  if (item._tag === "Miss") return false
  const size = item.value.length + Utf8.byteLength(command.value)
  const mayBeFull = reply === Replies.notFoundOrFull
  if (!mayBeFull && size <= SMALLEST_ITEM_SIZE - ITEM_OVERHEAD - MAX_KEY_BYTES) return false
  // The item may have been created in between.
  if (isStored(yield* tryJoin(backend, command))) return true
  const problem = `The joined value would have ${size} bytes, which the server has no room for.`
  return yield* failCounted(
    mayBeFull
      ? MemcachedError.make("ServerError", `${problem} It does not evict (-M), and is out of memory or limited by -I.`)
      : MemcachedError.make("ValueTooLarge", `${problem} Raise memcached's -I, and \`maxItemSize\` with it.`)
  )
})
