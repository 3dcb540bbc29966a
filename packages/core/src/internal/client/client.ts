/**
 * The faces of the client: they check arguments, apply codecs and shape results. Most methods are one command. Those
 * that take several are safe at every step, since other writers may come between any two.
 */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Client } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import { registerSpace, type Space } from "../backend/keyspace.ts"
import type { Path } from "../backend/path.ts"
import { keepingStaleMarks, rememberedStaleItems } from "../backend/staleMarks.ts"
import { noDefaults } from "../formats/values.ts"
import { LeaseWaits } from "../loading/leaseWaits.ts"
import { Loads } from "../loading/load.ts"
import { loadMethods } from "../loading/methods.ts"
import { Refreshes } from "../loading/refreshes.ts"
import type { LoadingState } from "../loading/request.ts"
import { outdatingLoads } from "../loading/writes.ts"
import { Namespaces } from "../namespaces/namespaces.ts"
import { OutageLog } from "../support/outageLog.ts"
import { Work } from "../support/pendingWork.ts"
import { type Adapt, adapterOf, type Methods } from "../support/views.ts"
import { updateMethods } from "../updates/methods.ts"
import { Updates } from "../updates/updates.ts"
import { keyMethods } from "./keyed.ts"
import { readMethods } from "./reads.ts"
import { scanMethod } from "./scan.ts"
import { serverMethods } from "./servers.ts"
import { writeMethods } from "./writes.ts"

export interface Parts {
  /** What further methods must use, so that their writes outdate loads too. */
  readonly path: Path
  readonly work: Work
  readonly methods: <A>(codec: Codec<A>) => Methods<Client<A>>
}

/** The state that all views and namespaces of one client share, and the methods for each codec. */
export const makeParts = Effect.fnUntraced(function* (bare: Path): Effect.fn.Return<Parts, never, Scope> {
  // In this order, so that closing first waits for the work under way, and then stops the refreshes that are left.
  const refreshes = yield* Refreshes.make
  const work = yield* Work.make
  const loading: LoadingState = {
    root: bare,
    loads: new Loads(),
    leaseWaits: new LeaseWaits(bare),
    refreshes,
    log: new OutageLog("getOrLoad goes on without the cache.")
  }
  const updates = new Updates()
  const staleItems = rememberedStaleItems()
  const root: Space = { path: bare, name: "", defaults: noDefaults, prefix: Effect.succeed(""), work }
  const namespaces = new Namespaces(root)
  const adapters = new WeakMap<Space, Adapt>()

  const viewOf = <A>(space: Space, codec: Codec<A>): Client<A> => {
    let adapt = adapters.get(space)
    if (adapt === undefined) adapters.set(space, (adapt = adapterOf(partsOf(space).methods)))
    return adapt(codec) as Client<A>
  }

  const partsOf = (space: Space): Parts => {
    const tokenPath = keepingStaleMarks(space.path, staleItems)
    const path = outdatingLoads(loading.loads, { ...space, path: tokenPath })
    const writing: Space = { ...space, path }
    const untyped = { ...keyMethods(writing), ...serverMethods(path), scan: scanMethod(path) }
    registerSpace(untyped, space)
    return {
      path,
      work,
      methods: (codec) => ({
        ...untyped,
        ...readMethods(space, tokenPath, path, codec),
        ...writeMethods(writing, codec),
        ...updateMethods(updates, writing, codec),
        ...loadMethods(loading, space, codec),
        withTtl: (ttl) => viewOf(namespaces.withTtl(space, ttl), codec),
        namespace: (name, options) => viewOf(namespaces.within(space, name, options), codec)
      })
    }
  }
  return partsOf(root)
})
