import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Found } from "../backend/answers.ts"
import { ownCopy } from "../formats/values.ts"
import { failCounted } from "../support/metrics.ts"
import { monotonicMillis } from "../support/time.ts"
import type { Flight, Flights, Landings, Vacancy } from "./flights.ts"
import { isMistake, type Job, tolerate } from "./job.ts"
import { fly } from "./landing.ts"
import { withLeases } from "./leases.ts"
import { isHeld, toVacancy, withoutCache } from "./vacancies.ts"
import type { Watches } from "./watches.ts"

type Failure = MemcachedError.MemcachedError

/** After this many loads of others that gave it nothing, a caller loads a key for itself. */
const PATIENCE = 2

const MOST_RECURSIONS = 8

/** The flight whose loader is making this call. */
const Parent = Context.Reference<Flight | undefined>("@effect-memcached/core/loading/Parent", {
  defaultValue: () => undefined
})

/** Who is to load each of a caller's keys. */
interface Plan {
  readonly own: Array<Vacancy>
  readonly joined: Map<Flight, Array<string>>
  readonly heldElsewhere: Array<Vacancy>
  isRecursive: boolean
}

export interface Sharing {
  readonly flights: Flights
  readonly watches: Watches
}

/** One caller's way from its misses to their values. */
export class Fill<A, E, R> {
  readonly #job: Job<A, E, R>
  readonly #sharing: Sharing
  readonly #context: Context.Context<R>
  readonly #parent: Flight | undefined
  readonly #values: Map<string, A>
  readonly #onHit: (key: string, found: Found) => void
  /** The keys that have no answer yet, each with the number of loads that have let it down. */
  readonly #pending = new Map<string, number>()
  /** The pending keys for which the cache has failed. */
  readonly #uncached = new Set<string>()
  readonly #waitUntil: number

  constructor(
    job: Job<A, E, R>,
    sharing: Sharing,
    context: Context.Context<R>,
    values: Map<string, A>,
    onHit: (key: string, found: Found) => void
  ) {
    this.#job = job
    this.#sharing = sharing
    this.#context = context
    this.#parent = Context.get(context, Parent)
    this.#values = values
    this.#onHit = onHit
    this.#waitUntil = this.#now() + job.settings.maxWaitMillis
  }

  /** `failures` are the keys whose read has failed. They are loaded without asking the cache again. */
  run(misses: ReadonlyArray<string>, failures: ReadonlyMap<string, Failure>): Effect.Effect<void, E | Failure> {
    return Effect.gen({ self: this }, function* () {
      for (const key of [...misses, ...failures.keys()]) this.#pending.set(key, 0)
      for (const [key, error] of failures) yield* this.#goWithoutCache([key], error)
      while (this.#pending.size > 0) {
        const prefix = yield* this.#prefix()
        const keys = Array.from(this.#pending.keys()).filter((key) => !this.#uncached.has(key))
        const storedKeys = keys.map((key) => prefix + key)
        yield* withLeases(this.#job, storedKeys, (sightings, keep) =>
          Effect.flatMap(
            Effect.forEach(keys, (key, at) =>
              toVacancy(this.#job, key, storedKeys[at]!, sightings[at]!, this.#hit(key))
            ),
            (vacancies) =>
              this.#follow(
                vacancies.filter((each) => each !== undefined),
                keep
              )
          )
        )
      }
    })
  }

  #now(): number {
    return monotonicMillis(Context.get(this.#context, Clock.Clock))
  }

  #goWithoutCache(keys: Iterable<string>, error: Failure): Effect.Effect<void, Failure> {
    for (const key of keys) this.#uncached.add(key)
    return tolerate(this.#job, error)
  }

  #prefix(): Effect.Effect<string, Failure> {
    const keys = Array.from(this.#pending.keys())
    if (keys.every((key) => this.#uncached.has(key))) return Effect.succeed("")
    return Effect.catch(this.#job.space.prefix, (error) => Effect.as(this.#goWithoutCache(keys, error), ""))
  }

  #hit(key: string): (value: A, found: Found) => void {
    return (value, found) => {
      this.#values.set(key, value)
      this.#pending.delete(key)
      this.#onHit(key, found)
    }
  }

  #plan(vacancies: ReadonlyArray<Vacancy>): Plan {
    const { space } = this.#job
    const parent = this.#parent
    const now = this.#now()
    const plan: Plan = { own: [], joined: new Map(), heldElsewhere: [], isRecursive: false }
    for (const vacancy of vacancies) {
      const seats = this.#sharing.flights.seatsFor(space, vacancy)
      // Behind a user's `Backend`, only an equal token suggests that two callers mean the same item.
      const mayJoin =
        this.#pending.get(vacancy.key)! < PATIENCE && !(space.path.isOpaque && vacancy.token === undefined)
      const seat = seats.findLast(({ flight, isOutdated }) => !isOutdated && now < flight.endsAt)
      if (vacancy.lease !== undefined) plan.own.push(vacancy)
      else if (parent !== undefined && seats.some(({ flight }) => flight.needs(parent))) {
        // That load is waiting for this call, and will do the storing.
        plan.own.push(space.path.isOpaque && vacancy.token === undefined ? vacancy : withoutCache(vacancy.key))
        plan.isRecursive = true
      } else if (seat !== undefined && mayJoin) {
        const keys = plan.joined.get(seat.flight)
        if (keys === undefined) plan.joined.set(seat.flight, [vacancy.key])
        else keys.push(vacancy.key)
      } else if (seat === undefined && isHeld(vacancy) && now < this.#waitUntil) plan.heldElsewhere.push(vacancy)
      else plan.own.push(vacancy)
    }
    return plan
  }

  /** Starts its own load before it waits for any other, which is why overlapping batches cannot deadlock. */
  #follow(vacancies: ReadonlyArray<Vacancy>, keepLeases: () => void): Effect.Effect<void, E | Failure> {
    return Effect.uninterruptibleMask((restore) => {
      const uncached = Array.from(this.#uncached).filter((key) => this.#pending.has(key))
      const { heldElsewhere, isRecursive, joined, own } = this.#plan([...vacancies, ...uncached.map(withoutCache)])
      const recursions = (this.#parent?.recursions ?? 0) + Number(isRecursive)
      if (recursions > MOST_RECURSIONS)
        return failCounted(MemcachedError.make("InvalidArgument", "The loader keeps asking for the key that it loads."))
      if (own.length === 0 && joined.size === 0) return restore(this.#waitForOthers(heldElsewhere[0]))

      const { settings, space } = this.#job
      const led =
        own.length > 0 ? this.#sharing.flights.open(space, own, this.#now() + settings.leaseMillis) : undefined
      const flights = led === undefined ? [...joined.keys()] : [led, ...joined.keys()]
      for (const flight of flights) {
        flight.hold()
        this.#parent?.awaited.add(flight)
      }
      keepLeases()
      if (led !== undefined) {
        led.recursions = recursions
        led.start(Context.add(this.#context, Parent, led), fly(this.#job, led.seats))
      }
      const collect = Effect.forEach(flights, (flight) =>
        flight === led ? this.#lead(led) : this.#join(flight, joined.get(flight)!)
      )
      return Effect.onExit(Effect.asVoid(restore(collect)), (exit) => {
        if (led !== undefined && Exit.hasInterrupts(exit)) led.hasLeader = false
        for (const flight of flights) this.#parent?.awaited.delete(flight)
        return Effect.forEach(flights, (flight) => flight.letGo())
      })
    })
  }

  /** A batch needs all of its keys, so it may as well watch the first. */
  #waitForOthers(held: Vacancy | undefined): Effect.Effect<void> {
    if (held === undefined) return Effect.void
    const gone = this.#sharing.watches.untilGone(this.#job.root, held.storedKey!, held.token!)
    return Effect.asVoid(Effect.timeoutOption(gone, this.#waitUntil - this.#now()))
  }

  #lead(flight: Flight): Effect.Effect<void, E | Failure> {
    return Effect.gen({ self: this }, function* () {
      const landings = yield* (yield* flight.exit) as Exit.Exit<Landings, E>
      for (const { key } of flight.seats) this.#pending.delete(key)
      for (const [key, { fault, value }] of landings) {
        if (fault !== undefined) yield* tolerate(this.#job, fault)
        this.#values.set(key, value as A)
      }
    })
  }

  /** Keys that the flight does not settle stay pending. */
  #join(flight: Flight, keys: ReadonlyArray<string>): Effect.Effect<void, E | Failure> {
    return Effect.gen({ self: this }, function* () {
      const ended = yield* Effect.timeoutOption(flight.exit, Math.max(0, flight.endsAt - this.#now()))
      for (const key of keys) this.#pending.set(key, this.#pending.get(key)! + 1)
      // Behind a user's `Backend` the caller has only waited, and now reads for itself.
      if (Option.isNone(ended) || this.#job.space.path.isOpaque) return
      const exit = ended.value as Exit.Exit<Landings, E>
      if (Exit.isSuccess(exit)) {
        for (const key of keys) yield* this.#adopt(key, exit.value)
        return
      }
      // A load may also fail because of a key that is not this caller's, or because its leader took its resources away.
      const isOwnFailure = flight.hasLeader && keys.length === flight.seats.length && !Cause.hasInterrupts(exit.cause)
      if (isOwnFailure) yield* exit
    })
  }

  #adopt(key: string, landings: Landings): Effect.Effect<void, Failure> {
    const landing = landings.get(key)
    if (landing === undefined) {
      if (this.#job.mayLeaveOut) this.#pending.delete(key)
      return Effect.void
    }
    const { draft, fault } = landing
    const item = draft && this.#job.decoder.decode(ownCopy(draft))
    if (item === undefined || "_tag" in item || (fault !== undefined && isMistake(fault))) {
      // The next shared load would be of no more use.
      this.#pending.set(key, PATIENCE)
      return Effect.void
    }
    this.#values.set(key, item.value)
    this.#pending.delete(key)
    return fault === undefined ? Effect.void : tolerate(this.#job, fault)
  }
}
