import * as Context from "effect/Context"
import type { CasToken } from "../../CasToken.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Draft } from "../formats/values.ts"
import type { Lease } from "./leases.ts"
import { Shared } from "./shared.ts"

/** What a caller has found under a key that needs loading. */
export interface Vacancy {
  readonly key: string
  /** Undefined if the cache has failed, and nothing is to be stored. */
  readonly storedKey: string | undefined
  /** Of the placeholder or the unreadable item that the value is to replace. */
  readonly token: CasToken | undefined
  /** There is an item, but it cannot be read. */
  readonly isOccupied: boolean
  readonly lease: Lease | undefined
}

/** One key of a flight. */
export interface Seat extends Vacancy {
  readonly flight: Flight
  /** This client has changed the key since the load began. With a token, the server knows better. */
  isOutdated: boolean
}

/** What became of a key that the loader gave a value for. */
export interface Landing {
  /** For the caller whose loader it was. The others decode the draft. */
  readonly value: unknown
  readonly draft: Draft | undefined
  /** Why the value was not stored. */
  readonly fault: MemcachedError | undefined
}

export type Landings = ReadonlyMap<string, Landing>

export interface Departure {
  /** On the monotonic clock. */
  readonly startedAt: number
  readonly leaseMillis: number
  /** How many loaders lie between it and a caller of the application's. */
  readonly depth: number
  /** How many of those have asked for a key that they were themselves loading. */
  readonly recursions: number
}

/** One call of a loader, and the storing of its values. */
export class Flight extends Shared<Landings, unknown> {
  readonly seats: ReadonlyArray<Seat>
  readonly departure: Departure
  /** The calls that wait for it and were made by another flight's loader. */
  readonly nestedCalls = new Set<{ readonly parent: Flight }>()
  hasLeader = true

  constructor(vacancies: ReadonlyArray<Vacancy>, departure: Departure, onEnd: () => void) {
    super(onEnd)
    this.seats = vacancies.map((vacancy) => ({ ...vacancy, flight: this, isOutdated: false }))
    this.departure = departure
  }

  /** When a caller stops waiting for it: at the end of its lease, or of the caller's own if that is shorter. */
  overdueAt(ownLeaseMillis: number): number {
    return this.departure.startedAt + Math.min(this.departure.leaseMillis, ownLeaseMillis)
  }

  /** Itself, and the flights that cannot end before it has. */
  withDependents(): ReadonlySet<Flight> {
    const flights = new Set<Flight>([this])
    for (const flight of flights) for (const { parent } of flight.nestedCalls) flights.add(parent)
    return flights
  }
}

/** The flight whose loader is making this call. */
export const Parent: Context.Reference<Flight | undefined> = Context.Reference<Flight | undefined>(
  "@effect-memcached/core/loading/Parent",
  { defaultValue: () => undefined }
)
