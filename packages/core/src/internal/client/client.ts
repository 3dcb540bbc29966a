/**
 * The faces of the client: they check arguments, apply codecs and shape results. Most methods are one command. Those
 * that take several are safe at every step, since other writers may come between any two.
 */
import * as Effect from "effect/Effect"
import * as FiberMap from "effect/FiberMap"
import type { Scope } from "effect/Scope"
import type { Client } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import type { Path } from "../backend/path.ts"
import { Flights } from "../loading/flights.ts"
import { getOrLoad } from "../loading/loading.ts"
import type { Methods } from "../support/views.ts"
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
  readonly methods: <A>(codec: Codec<A>) => Methods<Client<A>>
}

/** The state that all views of one client share, and the methods for each codec. */
export const makeParts = (bare: Path): Effect.Effect<Parts, never, Scope> =>
  Effect.map(FiberMap.make<string>(), (refreshes) => {
    const flights = new Flights()
    const path = flights.watch(bare)
    const updates = new Updates(path)
    const untyped = { ...keyMethods(path), ...serverMethods(path), scan: scanMethod(path) }
    return {
      path,
      methods: (codec) => ({
        ...untyped,
        ...readMethods(bare, codec),
        ...writeMethods(path, codec),
        ...updateMethods(updates, codec),
        getOrLoad: getOrLoad({ path: bare, flights, refreshes }, codec)
      })
    }
  })
