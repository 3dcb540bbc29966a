/**
 * `client/` has the client methods. They check arguments, apply codecs and build results. Most send one command. Those
 * that send several must be correct when another writer changes the key between any two of them.
 *
 * This file assembles the methods of `reads.ts`, `writes.ts`, `keyed.ts`, `servers.ts` and `tagged.ts`. The writes build
 * on `store.ts`, `storeMany.ts`, `concat.ts` and `incrDecr.ts`.
 */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Client } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import { Changes } from "../backend/changes.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import type { Path } from "../backend/path.ts"
import { keepingStaleMarks, makeStaleItems } from "../backend/staleMarks.ts"
import { RECORD, type ViewRecord } from "../backend/viewRecord.ts"
import { decoderOf, noDefaults } from "../formats/values.ts"
import { guardingPending } from "../invalidation/guard.ts"
import { Invalidations } from "../invalidation/invalidations.ts"
import { invalidationMethods } from "../invalidation/methods.ts"
import { LeaseWaits } from "../loading/leaseWaits.ts"
import { Loads } from "../loading/load.ts"
import { loadMethods } from "../loading/methods.ts"
import { LoadMetrics } from "../loading/metrics.ts"
import { Refreshes } from "../loading/refreshes.ts"
import type { LoadingState, LoadingView } from "../loading/request.ts"
import { Copies, toLocalCacheSettings } from "../localCache/copies.ts"
import { LocalCache } from "../localCache/localCache.ts"
import { Generations } from "../namespaces/generations.ts"
import { Namespaces } from "../namespaces/namespaces.ts"
import { makeBackground } from "../support/background.ts"
import { OutageLog } from "../support/outageLog.ts"
import { PendingWork } from "../support/pendingWork.ts"
import { type Adapt, adapterOf, type Methods } from "../support/views.ts"
import type { TagAccess } from "../tags/checks.ts"
import { Tags } from "../tags/tags.ts"
import { updateMethods } from "../updates/methods.ts"
import { Updates } from "../updates/updates.ts"
import { keyMethods } from "./keyed.ts"
import { readMethods, valueReads } from "./reads.ts"
import { serverMethods } from "./servers.ts"
import { taggedMethods } from "./tagged.ts"
import { writeMethods } from "./writes.ts"

/** Further methods for every view, as Twemcache has. Writes on the keyspace's path are announced as changes. */
export type Extension = <A>(keyspace: Keyspace, codec: Codec<A>) => object

const NO_LOCAL_CACHE =
  "withLocalCache keeps no copies behind a Backend of your own, which may give each caller another item for a key."

/** The state that all views and namespaces of one client share. */
const makeState = Effect.fnUntraced(function* (bare: Path) {
  const context = yield* Effect.context<never>()
  const localCache = new LocalCache()
  // Finalizers run in reverse. So closing tries the pending invalidations, waits for them and for all other pending
  // work, reports the invalidations that are left, and stops what still runs in the background.
  const run = yield* makeBackground
  const refreshes = yield* Refreshes.make
  yield* Effect.addFinalizer(() =>
    Effect.andThen(
      invalidations.close(),
      Effect.sync(() => localCache.close())
    )
  )
  const pendingWork = yield* PendingWork.make
  yield* Effect.addFinalizer(() => Effect.sync(() => run(invalidations.attemptAll())))

  const [loads, tags, generations] = [new Loads(), new Tags(), new Generations(bare)]
  const changes = new Changes([loads, localCache, tags], () => !loads.isEmpty || localCache.isOpen)
  const invalidations: Invalidations = new Invalidations({
    path: bare,
    generations,
    onTagWritten: (generation, now) => tags.noteSeen(generation, now),
    changes,
    pendingWork,
    run,
    context
  })
  const loading: LoadingState = {
    root: bare,
    pending: invalidations.pending,
    localCache,
    loads,
    leaseWaits: new LeaseWaits(bare),
    refreshes,
    metrics: new LoadMetrics(context),
    outageLog: new OutageLog("getOrLoad goes on without the cache."),
    unreadableLog: new OutageLog(
      "getOrLoad found a value that it cannot read, and loads it again. If two versions of a schema share the key, " +
        "they keep replacing each other's values: make each read both shapes, or change the key."
    ),
    misuseLog: new OutageLog("getOrLoad cannot do what it was asked to.")
  }
  const root: Keyspace = {
    path: bare,
    name: "",
    defaults: noDefaults,
    prefix: Effect.succeed(""),
    pendingWork,
    maxCopyAgeMillis: 0,
    error: undefined
  }
  const namespaces = new Namespaces(root, generations)

  let hasWarned = false
  const withLocalCache = (parent: Keyspace, maxAge: unknown, options: unknown): Keyspace => {
    const settings = toLocalCacheSettings(maxAge, options)
    if ("_tag" in settings) return namespaces.withCopies(parent, settings)
    if (bare.isOpaque) {
      if (!hasWarned) Effect.runForkWith(context)(Effect.logWarning(NO_LOCAL_CACHE))
      hasWarned = true
      return parent
    }
    if (settings.maxAgeMillis > 0) localCache.open(settings.maxBytes)
    return namespaces.withCopies(parent, settings.maxAgeMillis)
  }

  const tagAccess: TagAccess = { tags, path: guardingPending(invalidations, "", bare) }
  return { changes, invalidations, loading, namespaces, root, tagAccess, withLocalCache }
})

/** Creates a client on a path, and returns the function that builds the methods of its own keys for each codec. */
export const makeMethods = Effect.fnUntraced(function* (
  bare: Path,
  extension?: Extension
): Effect.fn.Return<<A>(codec: Codec<A>) => Methods<Client<A>>, never, Scope> {
  const { changes, invalidations, loading, namespaces, root, tagAccess, withLocalCache } = yield* makeState(bare)
  const updates = new Updates()
  const staleItems = makeStaleItems()
  const adapters = new WeakMap<Keyspace, Adapt>()

  const viewOf = <A>(keyspace: Keyspace, codec: Codec<A>): Client<A> => {
    if (!adapters.has(keyspace)) adapters.set(keyspace, adapterOf(methodsOf(keyspace)))
    return adapters.get(keyspace)!(codec) as Client<A>
  }

  const methodsOf = (keyspace: Keyspace) => {
    const { name } = keyspace
    // Three paths, each around the one before. No command may use an item whose invalidation is pending, a write with a
    // token must keep the item's stale mark, and every write must be announced.
    const readPath = guardingPending(invalidations, name, keyspace.path)
    const tokenPath = keepingStaleMarks(readPath, staleItems, (key, caller, error) =>
      invalidations.remember({ kind: "key", name, key, staleUntil: 0 }, caller, error)
    )
    const writePath = changes.observe(name, tokenPath)
    const forReads: Keyspace = { ...keyspace, path: readPath }
    const forWrites: Keyspace = { ...keyspace, path: writePath }
    const withoutCodec = {
      ...keyMethods(forWrites),
      ...serverMethods(writePath),
      ...invalidationMethods(invalidations, keyspace)
    }

    return <A>(codec: Codec<A>): Methods<Client<A>> => {
      const anyCodec = codec as Codec<unknown>
      const copies =
        keyspace.maxCopyAgeMillis > 0 ? new Copies(loading.localCache, keyspace, anyCodec, false) : undefined
      const view: LoadingView = {
        client: loading,
        keyspace: forReads,
        rootReads: bare,
        codec: anyCodec,
        decoder: copies?.decoder ?? decoderOf(anyCodec),
        copies,
        tagging: undefined
      }
      const { combiningModify, ...updating } = updateMethods(updates, forWrites, codec)
      const methods: Methods<Client<A>> = {
        ...withoutCodec,
        ...valueReads<A>(view),
        ...readMethods(forReads, tokenPath, writePath, codec),
        ...writeMethods(forWrites, codec),
        ...updating,
        ...loadMethods<A>(view),
        withTtl: (ttl) => viewOf(namespaces.withTtl(keyspace, ttl), codec),
        withLocalCache: (maxAge, options) => viewOf(withLocalCache(keyspace, maxAge, options), codec),
        namespace: (ownName, options) => viewOf(namespaces.within(keyspace, ownName, options), codec)
      }
      const withTags: ViewRecord<A>["withTags"] = (tagsOf) => taggedMethods(view, writePath, tagAccess, tagsOf)
      const record: ViewRecord<A> = { keyspace, codec, combiningModify, withTags, methods }
      return Object.assign({ [RECORD]: record }, methods, extension?.(forWrites, codec))
    }
  }
  return methodsOf(root)
})
