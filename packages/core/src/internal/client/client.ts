/**
 * The faces of the client: they check arguments, apply codecs and shape results. Most methods are one command. Those
 * that take several are safe at every step, since other writers may come between any two.
 */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type { Client } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import type { Path } from "../backend/path.ts"
import type { Space } from "../backend/space.ts"
import { noDefaults } from "../formats/values.ts"
import { loadMethods, makeLoads } from "../loading/loads.ts"
import { markStaleMethod } from "../loading/stale.ts"
import { Namespaces } from "../namespaces/namespaces.ts"
import { type Methods, withViews } from "../support/views.ts"
import { Work } from "../support/work.ts"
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
  // First, so that closing waits for it last: a refresh that is stopped still has a lease to give back.
  const work = yield* Work.make
  const loads = yield* makeLoads(bare)
  const updates = new Updates()
  const root: Space = { path: bare, name: "", defaults: noDefaults, prefix: Effect.succeed(""), work }
  const namespaces = new Namespaces(root)

  const partsOf = (space: Space): Parts => {
    const path = loads.flights.watch(space)
    const writing: Space = { ...space, path }
    const untyped = {
      ...keyMethods(writing),
      ...serverMethods(path),
      markStale: markStaleMethod(writing),
      scan: scanMethod(path)
    }
    return {
      path,
      work,
      methods: (codec) => ({
        ...untyped,
        ...readMethods(space, codec),
        ...writeMethods(writing, codec),
        ...updateMethods(updates, writing, codec),
        ...loadMethods(loads, space, codec),
        namespace: (name, options) =>
          withViews<Client<Uint8Array>>(partsOf(namespaces.within(space, name, options)).methods).adapt(codec)
      })
    }
  }
  return partsOf(root)
})
