import * as Effect from "effect/Effect"
import type { Client } from "../../BaseClient.ts"
import type { CasToken } from "../../CasToken.ts"
import type { Lifetime } from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { deleteOf } from "../backend/commands.ts"
import { type Path, send } from "../backend/path.ts"
import { noCas } from "../backend/replies.ts"
import type { Space } from "../backend/space.ts"
import { toLifetime } from "../support/callArguments.ts"
import { MAX_U64 } from "../support/limits.ts"
import { failCounted } from "../support/metrics.ts"

const ATTEMPTS = 10

/** A miss is marked with this, so that a server which cannot mark says so whether or not the item is there. */
const NO_ITEM = String(MAX_U64) as CasToken

/** Reads first, because a lease placeholder that was marked stale would be served as an empty value. */
const markStale = Effect.fnUntraced(function* (path: Path, key: string, lifetime: Lifetime | undefined) {
  for (let attempts = 0; attempts < ATTEMPTS; attempts++) {
    const found = yield* send(path, { _tag: "Gets", key })
    if (found._tag === "Miss" && found.placeholder !== undefined) {
      // That load began before the change which this call announces.
      if ((yield* send(path, deleteOf(key, found.placeholder)))._tag !== "Exists") return false
      continue
    }
    const token = found._tag === "Hit" ? found.token : NO_ITEM
    if (token === undefined) return yield* failCounted(noCas())
    const reply = yield* send(path, { _tag: "MarkStale", key, token, lifetime })
    if (reply._tag !== "Exists") return reply._tag === "Done"
  }
  return yield* failCounted(MemcachedError.make("Contended", "Other writers kept changing the item."))
})

export const markStaleMethod =
  ({ path, work }: Space): Client<unknown>["markStale"] =>
  (key, expiry) => {
    const lifetime = toLifetime(expiry)
    return lifetime?._tag === "MemcachedError" ? failCounted(lifetime) : work.track(markStale(path, key, lifetime))
  }
