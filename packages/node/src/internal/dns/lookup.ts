import * as Arr from "effect/Array"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
// The default export, so that a caching or instrumenting replacement of `lookup` is used, as Node's sockets use it.
import Dns from "node:dns"
import { isIP, type LookupFunction } from "node:net"

/** Returns a name's IP addresses without duplicates, in the resolver's order. */
export type Lookup = (name: string) => Effect.Effect<Arr.NonEmptyReadonlyArray<string>, Error>

/** The options of Node's sockets that affect a look-up. */
export interface LookupSettings extends Pick<Dns.LookupOptions, "family" | "hints"> {
  readonly lookup?: LookupFunction | undefined
}

// The default of Node's sockets: leave out an IP family in which this machine has no address.
const DEFAULT_HINTS = process.platform === "win32" ? 0 : Dns.ADDRCONFIG

type Answer = ReturnType<Lookup>

/** Far longer than a resolver's own retries. It only keeps a lost answer from blocking a name for ever. */
export const MAX_LOOKUP_MILLIS = 60_000

interface InFlight {
  readonly startedAt: number
  readonly answer: Deferred.Deferred<Arr.NonEmptyReadonlyArray<string>, Error>
}

/**
 * The look-ups in progress, by lookup function and then by query. They cannot be cancelled, and Node runs only two at a
 * time per process. All clients share them, so that ours do not queue up ahead of the application's when a name server
 * stops answering.
 */
const inFlightByFunction = new WeakMap<LookupFunction, Map<string, InFlight>>()

const ask = (lookup: LookupFunction, name: string, options: Dns.LookupOptions, done: (answer: Answer) => void) => {
  try {
    lookup(name, options, (error, answer) => {
      if (error) return done(Effect.fail(error))
      // A user's function may ignore `all`, and give one address.
      const found = Array.isArray(answer) ? answer.map(({ address }) => address) : [answer]
      const ips = Arr.dedupe(found.filter((ip) => isIP(ip) !== 0))
      done(Arr.isArrayNonEmpty(ips) ? Effect.succeed(ips) : Effect.fail(new Error(`${name} has no address`)))
    })
  } catch (cause) {
    done(Effect.fail(cause instanceof Error ? cause : new Error(String(cause))))
  }
}

/** Asks the system's resolver, which unlike `Dns.resolve` knows search domains and the hosts file. */
export const makeLookup =
  ({ family, hints = family ? 0 : DEFAULT_HINTS, lookup: given }: LookupSettings): Lookup =>
  (name) =>
    Effect.clockWith((clock) => {
      const lookup = given ?? (Dns.lookup as LookupFunction)
      const inFlight = inFlightByFunction.get(lookup) ?? new Map<string, InFlight>()
      inFlightByFunction.set(lookup, inFlight)
      const id = `${family} ${hints} ${name}`
      const now = clock.currentTimeMillisUnsafe()
      const earlier = inFlight.get(id)
      // `abs`, because the clock may have been set back.
      if (earlier !== undefined && Math.abs(now - earlier.startedAt) < MAX_LOOKUP_MILLIS)
        return Deferred.await(earlier.answer)

      const started: InFlight = { startedAt: now, answer: Deferred.makeUnsafe() }
      inFlight.set(id, started)
      ask(lookup, name, { all: true, family, hints }, (answer) => {
        if (inFlight.get(id) === started) inFlight.delete(id)
        Deferred.doneUnsafe(started.answer, answer)
      })
      return Deferred.await(started.answer)
    })
