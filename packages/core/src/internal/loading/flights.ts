import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Command from "../../Command.ts"
import { commandsOf } from "../backend/answers.ts"
import type { Path } from "../backend/path.ts"
import { idOf, type Space } from "../backend/space.ts"
import { type Departure, Flight, type Seat, type Vacancy } from "./flight.ts"

/** What is known of a key, for as long as it has visitors or seats. */
interface Gate {
  readonly seats: Set<Seat>
  visitors: number
  /** The last load with a token that has ended, and its number among all that have. */
  last: { readonly seat: Seat; readonly number: number } | undefined
  readonly watchers: Set<Watcher>
}

/** A visitor who has seen a placeholder that has no flight here yet. */
interface Watcher {
  readonly vacancy: Vacancy
  readonly announced: Deferred.Deferred<void>
}

/**
 * One caller's time from asking for leases until it knows the outcome. Replies and loads race each other, so the flight
 * for a placeholder that it sees may be under way, over already, or yet to be opened.
 */
export interface Visit {
  /** The oldest seat under way that was opened for the very same vacancy, and passes the test. */
  find(vacancy: Vacancy, test: (seat: Seat) => boolean): Seat | undefined
  /** The seat for the very same vacancy whose flight has ended during this visit. */
  justEnded(vacancy: Vacancy): Seat | undefined
  /** Ends when a flight of this client has been announced for the vacancy. */
  untilAnnounced(vacancy: Vacancy): Effect.Effect<void>
  open(vacancies: ReadonlyArray<Vacancy>, departure: Departure): Flight
  /** Wakes those who wait for it, once it is running. */
  announce(flight: Flight): void
}

const isSame = (one: Vacancy, other: Vacancy): boolean => one.token === other.token && one.storedKey === other.storedKey

const CHANGES: ReadonlySet<Command.Command["_tag"]> = new Set(["Store", "Delete", "Upsert", "Count", "MarkStale"])

/** A client's loads in progress. */
export class Flights {
  readonly #gates = new Map<string, Gate>()
  #ended = 0

  /** The space's path, with writes that outdate the loads of their keys. */
  watch(space: Space): Path {
    const next = space.path
    return {
      isOpaque: next.isOpaque,
      submit: (command, call) => {
        if (this.#gates.size > 0) this.#outdate(space, command)
        next.submit(command, call)
      }
    }
  }

  visit<A, E, R>(
    space: Space,
    keys: ReadonlyArray<string>,
    use: (visit: Visit) => Effect.Effect<A, E, R>
  ): Effect.Effect<A, E, R> {
    const watchers: Array<Watcher> = []
    const enter = Effect.sync(() => {
      for (const key of keys) this.#gateOf(space, key).visitors++
      return this.#newVisit(space, watchers)
    })
    const leave = Effect.sync(() => {
      for (const watcher of watchers) this.#gateOf(space, watcher.vacancy.key).watchers.delete(watcher)
      for (const key of keys) this.#change(space, key, (gate) => gate.visitors--)
    })
    return Effect.acquireUseRelease(enter, use, () => leave)
  }

  #newVisit(space: Space, watchers: Array<Watcher>): Visit {
    const endedBefore = this.#ended
    return {
      find: (vacancy, test) => {
        for (const seat of this.#gateOf(space, vacancy.key).seats) if (isSame(seat, vacancy) && test(seat)) return seat
        return undefined
      },
      justEnded: (vacancy) => {
        const { last } = this.#gateOf(space, vacancy.key)
        return last !== undefined && last.number > endedBefore && isSame(last.seat, vacancy) ? last.seat : undefined
      },
      untilAnnounced: (vacancy) => {
        const watcher: Watcher = { vacancy, announced: Deferred.makeUnsafe() }
        watchers.push(watcher)
        this.#gateOf(space, vacancy.key).watchers.add(watcher)
        return Deferred.await(watcher.announced)
      },
      open: (vacancies, departure) => {
        const flight: Flight = new Flight(vacancies, departure, () => this.#close(space, flight))
        for (const seat of flight.seats) this.#gateOf(space, seat.key).seats.add(seat)
        return flight
      },
      announce: ({ seats }) => {
        for (const seat of seats) {
          for (const { announced, vacancy } of Array.from(this.#gateOf(space, seat.key).watchers))
            if (isSame(seat, vacancy)) Deferred.doneUnsafe(announced, Effect.void)
        }
      }
    }
  }

  #close(space: Space, flight: Flight): void {
    const number = ++this.#ended
    for (const seat of flight.seats) {
      this.#change(space, seat.key, (gate) => {
        if (gate.seats.delete(seat) && seat.token !== undefined) gate.last = { seat, number }
      })
    }
  }

  #gateOf(space: Space, key: string): Gate {
    const id = idOf(space, key)
    let gate = this.#gates.get(id)
    if (gate === undefined)
      this.#gates.set(id, (gate = { seats: new Set(), visitors: 0, last: undefined, watchers: new Set() }))
    return gate
  }

  /** Drops the gate if the change leaves it unused. */
  #change(space: Space, key: string, change: (gate: Gate) => void): void {
    const gate = this.#gateOf(space, key)
    change(gate)
    if (gate.visitors === 0 && gate.seats.size === 0) this.#gates.delete(idOf(space, key))
  }

  #outdate(space: Space, command: Command.Command): void {
    const ids =
      command._tag === "FlushAll"
        ? Array.from(this.#gates.keys()).filter((id) => id.startsWith(space.name))
        : commandsOf(command).flatMap(({ _tag, key }) =>
            CHANGES.has(_tag) && typeof key === "string" ? idOf(space, key) : []
          )
    for (const id of ids)
      for (const seat of this.#gates.get(id)?.seats ?? []) seat.isOutdated = seat.token === undefined
  }
}
