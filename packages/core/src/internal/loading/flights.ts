import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { commandsOf } from "../backend/answers.ts"
import type { Path } from "../backend/path.ts"
import { idOf, type Space } from "../backend/space.ts"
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

/** One call of a loader, and the storing of its values. */
export class Flight extends Shared<Landings, unknown> {
  readonly seats: ReadonlyArray<Seat>
  /** When its leases run out, on the monotonic clock. */
  readonly endsAt: number
  /** The flights that its loader is waiting for. */
  readonly awaited = new Set<Flight>()
  /** How many times in a row loaders have asked for a key that they were themselves loading. */
  recursions = 0
  hasLeader = true

  constructor(vacancies: ReadonlyArray<Vacancy>, endsAt: number, onEnd: () => void) {
    super(onEnd)
    this.seats = vacancies.map((vacancy) => ({ ...vacancy, flight: this, isOutdated: false }))
    this.endsAt = endsAt
  }

  /** Whether it cannot end before the other has. */
  needs(other: Flight): boolean {
    return this === other || Array.from(this.awaited).some((each) => each.needs(other))
  }
}

const CHANGES: ReadonlySet<Command.Command["_tag"]> = new Set(["Store", "Delete", "Upsert", "Count", "MarkStale"])

/** A client's loads in progress. */
export class Flights {
  readonly #seats = new Map<string, Set<Seat>>()

  /** The space's path, with writes that outdate the loads of their keys. */
  watch(space: Space): Path {
    const next = space.path
    return {
      isOpaque: next.isOpaque,
      submit: (command, call) => {
        if (this.#seats.size > 0) this.#outdate(space, command)
        next.submit(command, call)
      }
    }
  }

  /** The loads that were begun for the very same vacancy, oldest first. */
  seatsFor(space: Space, { key, storedKey, token }: Vacancy): ReadonlyArray<Seat> {
    const seats = Array.from(this.#seats.get(idOf(space, key)) ?? [])
    return seats.filter((seat) => seat.token === token && seat.storedKey === storedKey)
  }

  open(space: Space, vacancies: ReadonlyArray<Vacancy>, endsAt: number): Flight {
    const flight: Flight = new Flight(vacancies, endsAt, () => {
      for (const seat of flight.seats) {
        const id = idOf(space, seat.key)
        const seats = this.#seats.get(id)
        if (seats?.delete(seat) && seats.size === 0) this.#seats.delete(id)
      }
    })
    for (const seat of flight.seats) {
      const id = idOf(space, seat.key)
      this.#seats.set(id, (this.#seats.get(id) ?? new Set<Seat>()).add(seat))
    }
    return flight
  }

  #outdate(space: Space, command: Command.Command): void {
    const ids =
      command._tag === "FlushAll"
        ? Array.from(this.#seats.keys()).filter((id) => id.startsWith(space.name))
        : commandsOf(command).flatMap(({ _tag, key }) =>
            CHANGES.has(_tag) && typeof key === "string" ? idOf(space, key) : []
          )
    for (const id of ids) for (const seat of this.#seats.get(id) ?? []) seat.isOutdated = seat.token === undefined
  }
}
