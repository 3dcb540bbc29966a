import * as Effect from "effect/Effect"
import type { TaggedCache } from "../../TaggedCache.ts"
import { type Path, send } from "../backend/path.ts"
import * as Tagged from "../formats/tags.ts"
import { loadMethods } from "../loading/methods.ts"
import type { LoadingView } from "../loading/request.ts"
import { Copies } from "../localCache/copies.ts"
import { failCounted } from "../support/metrics.ts"
import { checkingTags, generationsFor, type TagAccess, toTagKeys } from "../tags/checks.ts"
import { valueReads } from "./reads.ts"
import { toStore } from "./store.ts"

/** The methods of a `TaggedCache`: those of its view, with one more check. `writePath` is the view's path for writes. */
export const taggedMethods = <A>(
  plain: LoadingView,
  writePath: Path,
  access: TagAccess,
  tagsOf: (value: A, key: string) => unknown
): TaggedCache<A> => {
  const { client, codec, keyspace } = plain
  const tagKeysOf = toTagKeys(tagsOf)
  const view: LoadingView = {
    ...plain,
    keyspace: { ...keyspace, path: checkingTags(access, keyspace.path) },
    rootReads: checkingTags(access, client.root),
    copies: plain.copies && new Copies(client.localCache, keyspace, codec, true),
    tagging: { tagKeysOf, generationsFor: (tagKeys, loadStart) => generationsFor(access, tagKeys, loadStart) }
  }
  return {
    ...valueReads<A>(view),
    ...loadMethods<A>(view),
    set: (key, value, options) => {
      const command = keyspace.error ?? toStore({ codec, defaults: keyspace.defaults }, key, value, options)
      if (command._tag === "MemcachedError") return failCounted(command)
      const tagKeys = tagKeysOf(value, key)
      if ("_tag" in tagKeys) return failCounted(tagKeys)
      const stored = Effect.flatMap(generationsFor(access, [tagKeys]), ([generations]) =>
        "_tag" in generations!
          ? Effect.fail(generations)
          : send(writePath, { ...command, value: Tagged.wrap(command.value, generations!) })
      )
      return keyspace.pendingWork.track(Effect.asVoid(stored))
    }
  }
}
