/**
 * `client/` has the client methods. They check arguments, apply codecs and build results. Most send one command. Those
 * that send several must be correct when another writer changes the key between any two of them.
 *
 * This file assembles the methods of `reads.ts`, `writes.ts`, `keyed.ts`, `servers.ts` and `scan.ts`. The writes build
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
import { noDefaults } from "../formats/values.ts"
import { guardingPending } from "../invalidation/guard.ts"
import { Invalidations } from "../invalidation/invalidations.ts"
import { invalidationMethods } from "../invalidation/methods.ts"
import { LeaseWaits } from "../loading/leaseWaits.ts"
import { Loads } from "../loading/load.ts"
import { loadMethods } from "../loading/methods.ts"
import { Refreshes } from "../loading/refreshes.ts"
import type { LoadingState } from "../loading/request.ts"
import { Generations } from "../namespaces/generations.ts"
import { Namespaces } from "../namespaces/namespaces.ts"
import { makeBackground } from "../support/background.ts"
import { OutageLog } from "../support/outageLog.ts"
import { PendingWork } from "../support/pendingWork.ts"
import { type Adapt, adapterOf, type Methods } from "../support/views.ts"
import { updateMethods } from "../updates/methods.ts"
import { Updates } from "../updates/updates.ts"
import { keyMethods } from "./keyed.ts"
import { readMethods } from "./reads.ts"
import { scanMethod } from "./scan.ts"
import { serverMethods } from "./servers.ts"
import { writeMethods } from "./writes.ts"

export interface ClientInternals {
  /** Methods added elsewhere must use this path, so that their writes also stop a load from storing an older value. */
  readonly path: Path
  readonly pendingWork: PendingWork
  readonly methods: <A>(codec: Codec<A>) => Methods<Client<A>>
}

/** Creates the state that all views and namespaces of one client share, and the methods for each codec. */
export const makeInternals = Effect.fnUntraced(function* (bare: Path): Effect.fn.Return<ClientInternals, never, Scope> {
  // Finalizers run in reverse, so closing first waits for pending work and then stops the remaining refreshes.
  const run = yield* makeBackground
  const refreshes = yield* Refreshes.make
  yield* Effect.addFinalizer(() => invalidations.close())
  const pendingWork = yield* PendingWork.make
  yield* Effect.addFinalizer(() => Effect.sync(() => run(invalidations.attemptAll())))
  const loading: LoadingState = {
    root: bare,
    loads: new Loads(),
    leaseWaits: new LeaseWaits(bare),
    refreshes,
    outageLog: new OutageLog("getOrLoad goes on without the cache."),
    unreadableLog: new OutageLog(
      "getOrLoad found a value that it cannot read, and loads it again. If two versions of a schema share the key, " +
        "they keep replacing each other's values: make each read both shapes, or change the key."
    )
  }
  const changes = new Changes([loading.loads])
  const generations = new Generations(bare)
  const context = yield* Effect.context<never>()
  const invalidations: Invalidations = new Invalidations({
    path: bare,
    generations,
    changes,
    pendingWork,
    run,
    context
  })
  const updates = new Updates()
  const staleItems = makeStaleItems()
  const root: Keyspace = {
    path: bare,
    name: "",
    defaults: noDefaults,
    prefix: Effect.succeed(""),
    pendingWork,
    error: undefined
  }
  const namespaces = new Namespaces(root, generations)
  const adapters = new WeakMap<Keyspace, Adapt>()

  const viewOf = <A>(keyspace: Keyspace, codec: Codec<A>): Client<A> => {
    if (!adapters.has(keyspace)) adapters.set(keyspace, adapterOf(internalsOf(keyspace).methods))
    return adapters.get(keyspace)!(codec) as Client<A>
  }

  const internalsOf = (keyspace: Keyspace): ClientInternals => {
    const { name } = keyspace
    const forReads: Keyspace = { ...keyspace, path: guardingPending(invalidations, name, keyspace.path) }
    // A write with a token must keep the item's stale mark, and any write must stop a load from storing an older value.
    const tokenPath = keepingStaleMarks(forReads.path, staleItems, (key, caller, error) =>
      invalidations.remember({ kind: "key", name, key, staleUntil: 0 }, caller, error)
    )
    const writePath = changes.observe(keyspace.name, tokenPath)
    const forWrites: Keyspace = { ...keyspace, path: writePath }
    const withoutCodec = {
      ...keyMethods(forWrites),
      ...serverMethods(writePath),
      ...invalidationMethods(invalidations, keyspace),
      scan: scanMethod(writePath)
    }
    return {
      path: writePath,
      pendingWork,
      methods: <A>(codec: Codec<A>) => {
        const { combiningModify, ...updating } = updateMethods(updates, forWrites, codec)
        const methods: Methods<Client<A>> = {
          ...withoutCodec,
          ...readMethods(forReads, tokenPath, writePath, codec),
          ...writeMethods(forWrites, codec),
          ...updating,
          ...loadMethods(loading, forReads, codec),
          withTtl: (ttl) => viewOf(namespaces.withTtl(keyspace, ttl), codec),
          namespace: (name, options) => viewOf(namespaces.within(keyspace, name, options), codec)
        }
        const record: ViewRecord<A> = { keyspace, codec, combiningModify, methods }
        return { ...methods, [RECORD]: record }
      }
    }
  }
  return internalsOf(root)
})
