import * as Effect from "effect/Effect"
import * as FiberMap from "effect/FiberMap"
import type { Scope } from "effect/Scope"
import type { Service } from "../../Backend.ts"
import type { Client } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import { Flights } from "../loading/flights.ts"
import { getOrLoad } from "../loading/loading.ts"
import type { Methods } from "../support/views.ts"
import { updateMethods } from "../updates/methods.ts"
import { Updates } from "../updates/updates.ts"
import { keyMethods } from "./keyed.ts"
import { readMethods } from "./reads.ts"
import { serverMethods } from "./servers.ts"
import { writeMethods } from "./writes.ts"

export interface Parts {
  /** What further methods must use, so that their writes outdate loads too. */
  readonly backend: Service
  readonly methods: <A>(codec: Codec<A>) => Methods<Client<A>>
}

/** The state that all views of one client share, and the methods for each codec. */
export const makeParts = (bare: Service): Effect.Effect<Parts, never, Scope> =>
  Effect.map(FiberMap.make<string>(), (refreshes) => {
    const flights = new Flights()
    const backend = flights.watch(bare)
    const updates = new Updates(backend)
    const untyped = { ...keyMethods(backend), ...serverMethods(backend) }
    return {
      backend,
      methods: (codec) => ({
        ...untyped,
        ...readMethods(bare, codec),
        ...writeMethods(backend, codec),
        ...updateMethods(updates, codec),
        getOrLoad: getOrLoad({ backend: bare, flights, refreshes }, codec)
      })
    }
  })
