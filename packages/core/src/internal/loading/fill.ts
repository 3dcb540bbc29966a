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
import { type Flight, type Landings, Parent, type Vacancy } from "./flight.ts"
import type { Flights, Visit } from "./flights.ts"
import { isMistake, type Job, tolerate } from "./job.ts"
import { fly } from "./landing.ts"
import { withLeases } from "./leases.ts"
import { makePlan, type Plan } from "./plan.ts"
import { toVacancy, withoutCache } from "./vacancies.ts"
import type { Watches } from "./watches.ts"

type Failure = MemcachedError.MemcachedError

/** After this many loads of others that gave it nothing, a caller loads a key for itself. */
const PATIENCE = 2

const MOST_RECURSIONS = 8

/** Nested loads start and end each other on one stack, so every so many levels a call yields. */
const LEVELS_PER_STACK = 100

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
  readonly #depth: number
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
    this.#depth = this.#parent === undefined ? 0 : this.#parent.departure.depth + 1
    this.#values = values
    this.#onHit = onHit
    this.#waitUntil = this.#now() + job.settings.maxWaitMillis
  }

  /** `failures` are the keys whose read has failed. They are loaded without asking the cache again. */
  run(misses: ReadonlyArray<string>, failures: ReadonlyMap<string, Failure>): Effect.Effect<void, E | Failure> {
    return Effect.gen({ self: this }, function* () {
      for (const key of [...misses, ...failures.keys()]) this.#pending.set(key, 0)
      for (const [key, error] of failures) yield* this.#goWithoutCache([key], error)
      yield* this.#unwindStack()
      while (this.#pending.size > 0) {
        const prefix = yield* this.#prefix()
        const keys = Array.from(this.#pending.keys())
        yield* this.#sharing.flights.visit(this.#job.space, keys, (visit) => this.#attempt(visit, prefix, keys))
      }
    })
  }

  #attempt(visit: Visit, prefix: string, pending: ReadonlyArray<string>): Effect.Effect<void, E | Failure> {
    const keys = pending.filter((key) => !this.#uncached.has(key))
    const uncached = pending.filter((key) => this.#uncached.has(key)).map(withoutCache)
    const storedKeys = keys.map((key) => prefix + key)
    return withLeases(this.#job, storedKeys, (sightings, keep) =>
      Effect.flatMap(
        Effect.forEach(keys, (key, at) => toVacancy(this.#job, key, storedKeys[at]!, sightings[at]!, this.#hit(key))),
        (vacancies) => this.#follow(visit, [...vacancies.filter((each) => each !== undefined), ...uncached], keep)
      )
    )
  }

  #unwindStack(): Effect.Effect<void> {
    return (this.#depth + 1) % LEVELS_PER_STACK === 0 ? Effect.yieldNow : Effect.void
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

  #plan(visit: Visit, vacancies: ReadonlyArray<Vacancy>): Plan {
    const now = this.#now()
    const caller = {
      parent: this.#parent,
      isOpaque: this.#job.space.path.isOpaque,
      leaseMillis: this.#job.settings.leaseMillis,
      now,
      mayWaitForOthers: now < this.#waitUntil,
      mayJoin: (key: string) => this.#pending.get(key)! < PATIENCE
    }
    return makePlan(caller, visit, vacancies)
  }

  /** Starts its own load before it waits for any other, which is why overlapping batches cannot deadlock. */
  #follow(visit: Visit, vacancies: ReadonlyArray<Vacancy>, keepLeases: () => void): Effect.Effect<void, E | Failure> {
    return Effect.uninterruptibleMask((restore) => {
      const { heldElsewhere, isRecursive, joined, own } = this.#plan(visit, vacancies)
      const recursions = (this.#parent?.departure.recursions ?? 0) + Number(isRecursive)
      if (recursions > MOST_RECURSIONS)
        return failCounted(MemcachedError.make("InvalidArgument", "The loader keeps asking for the key that it loads."))
      if (own.length === 0 && joined.size === 0) return restore(this.#waitForOthers(visit, heldElsewhere[0]))

      const { detach, settings } = this.#job
      const departure = { startedAt: this.#now(), leaseMillis: settings.leaseMillis, depth: this.#depth, recursions }
      const led = own.length > 0 ? visit.open(own, departure) : undefined
      const flights = led === undefined ? [...joined.keys()] : [led, ...joined.keys()]
      const nestedCall = this.#parent && { parent: this.#parent }
      for (const flight of flights) {
        flight.hold()
        if (nestedCall) flight.nestedCalls.add(nestedCall)
      }
      keepLeases()
      if (led !== undefined) {
        led.runIn(detach(Context.add(this.#context, Parent, led), fly(this.#job, led)))
        visit.announce(led)
      }
      const collect = Effect.forEach(flights, (flight) =>
        flight === led ? this.#lead(led) : this.#join(flight, joined.get(flight)!)
      )
      return Effect.onExit(Effect.asVoid(restore(collect)), (exit) => {
        if (led !== undefined && Exit.hasInterrupts(exit)) led.hasLeader = false
        if (nestedCall) for (const flight of flights) flight.nestedCalls.delete(nestedCall)
        // Letting go may interrupt the loads further in, whose end then resumes this fiber.
        return Effect.all([this.#unwindStack(), ...flights.map((flight) => flight.letGo()), this.#unwindStack()])
      })
    })
  }

  /** A batch needs all of its keys, so it may as well watch the first. Its holder may turn out to be of this client. */
  #waitForOthers(visit: Visit, held: Vacancy | undefined): Effect.Effect<void> {
    if (held === undefined) return Effect.void
    const gone = this.#sharing.watches.untilGone(this.#job.root, held.storedKey!, held.token!)
    const deadline = Effect.sleep(this.#waitUntil - this.#now())
    return Effect.raceAllFirst([visit.untilAnnounced(held), gone, deadline])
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
      const millisLeft = flight.overdueAt(this.#job.settings.leaseMillis) - this.#now()
      const ended = yield* Effect.timeoutOption(flight.exit, Math.max(0, millisLeft))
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
