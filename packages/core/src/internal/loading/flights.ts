import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import type { Path } from "../backend/path.ts"

/** Callers share a result only if they have the same codec and would treat a fault alike. */
export interface Terms {
  readonly codec: object
  readonly isStrict: boolean
  readonly leaseMillis: number
}

/** One load in progress. */
export interface Flight {
  readonly terms: Terms
  readonly landed: Deferred.Deferred<Exit.Exit<unknown, unknown>>
  /** The token of the placeholder that the load is to replace. */
  placeholder: CasToken | undefined
  /** The key has been written or deleted since the load began. */
  isOutdated: boolean
}

const changesValue = (command: Command.Command): boolean =>
  command._tag === "Store" ||
  command._tag === "Delete" ||
  command._tag === "Upsert" ||
  command._tag === "Count" ||
  command._tag === "FlushAll"

/** Lets the callers in one process share a load of a key. */
export class Flights {
  readonly #flights = new Map<string, Flight>()

  /** A backend whose writes outdate the loads of their keys, so that no later caller is given the older value. */
  watch(next: Path): Path {
    return {
      isOpaque: next.isOpaque,
      submit: (command, call) => {
        if (this.#flights.size > 0 && (command._tag === "Batch" || changesValue(command))) this.#outdate(command)
        next.submit(command, call)
      }
    }
  }

  /** A read that no longer finds a load's placeholder shows that somebody else has deleted the key. */
  notice(key: string, placeholder: CasToken | undefined): void {
    const expected = this.#flights.get(key)?.placeholder
    if (expected !== undefined && expected !== placeholder) this.#outdateKey(key)
  }

  /** Runs `lead`, or waits for the caller who already does. If that one is interrupted or takes too long, a waiter takes over. */
  share<A, E, R>(key: string, terms: Terms, lead: (flight: Flight) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return Effect.uninterruptibleMask((restore) => {
      const running = this.#flights.get(key)
      const flight: Flight = { terms, landed: Deferred.makeUnsafe(), placeholder: undefined, isOutdated: false }
      if (running !== undefined) {
        const onLanding = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<A, E, R> => {
          if (Exit.hasInterrupts(exit)) return this.share(key, terms, lead)
          if (running.terms.codec === terms.codec && running.terms.isStrict === terms.isStrict)
            return exit as Exit.Exit<A, E>
          // The value is probably in the cache now. If not, queueing again would run the loads one by one.
          return lead({ ...flight, isOutdated: true })
        }
        const giveUp = (): Effect.Effect<Exit.Exit<unknown, unknown>> => {
          if (this.#flights.get(key) === running) this.#outdateKey(key)
          return Effect.succeed(Exit.interrupt())
        }
        const landed = Effect.timeoutOrElse(Deferred.await(running.landed), {
          duration: terms.leaseMillis,
          orElse: giveUp
        })
        return restore(Effect.flatMap(landed, onLanding))
      }
      this.#flights.set(key, flight)
      return Effect.onExit(restore(lead(flight)), (exit) => {
        if (!flight.isOutdated) this.#flights.delete(key)
        return Deferred.succeed(flight.landed, exit)
      })
    })
  }

  #outdate(command: Command.Command): void {
    if (command._tag === "Batch") return command.commands.filter(changesValue).forEach((each) => this.#outdate(each))
    for (const key of "key" in command ? [command.key] : this.#flights.keys()) this.#outdateKey(key)
  }

  #outdateKey(key: string): void {
    const flight = this.#flights.get(key)
    if (flight !== undefined) flight.isOutdated = true
    this.#flights.delete(key)
  }
}
