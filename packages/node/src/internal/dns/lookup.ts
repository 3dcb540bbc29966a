import * as Arr from "effect/Array"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
// The default export, so that a caching or instrumenting replacement of `lookup` is used, as Node's sockets use it.
import Dns from "node:dns"
import { isIP, type LookupFunction } from "node:net"

/** Gives a name's IP addresses, each once, in the order of the answer. */
export type Lookup = (name: string) => Effect.Effect<Arr.NonEmptyReadonlyArray<string>, Error>

/** What Node's sockets take to steer a look-up. */
export interface LookupSettings extends Pick<Dns.LookupOptions, "family" | "hints"> {
  readonly lookup?: LookupFunction | undefined
}

// As Node's sockets do: leave out a family that this machine has no address in.
const DEFAULT_HINTS = process.platform === "win32" ? 0 : Dns.ADDRCONFIG

type Answer = ReturnType<Lookup>

/** Far longer than a resolver's own retries. It is only there so that a lost answer does not block a name for ever. */
export const LOOKUP_LIMIT_MILLIS = 60_000

interface InFlight {
  readonly startedAt: number
  readonly answer: Deferred.Deferred<Arr.NonEmptyReadonlyArray<string>, Error>
}

/**
 * A look-up cannot be cancelled, and Node runs only two at a time for the whole process. So all clients share the one
 * that is in flight for a name, or a silent name server would let ours pile up in front of the application's.
 */
const inFlightBy = new WeakMap<LookupFunction, Map<string, InFlight>>()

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
      const inFlight = inFlightBy.get(lookup) ?? new Map<string, InFlight>()
      inFlightBy.set(lookup, inFlight)
      const id = `${family} ${hints} ${name}`
      const now = clock.currentTimeMillisUnsafe()
      const earlier = inFlight.get(id)
      if (earlier !== undefined && Math.abs(now - earlier.startedAt) < LOOKUP_LIMIT_MILLIS)
        return Deferred.await(earlier.answer)

      const started: InFlight = { startedAt: now, answer: Deferred.makeUnsafe() }
      inFlight.set(id, started)
      ask(lookup, name, { all: true, family, hints }, (answer) => {
        if (inFlight.get(id) === started) inFlight.delete(id)
        Deferred.doneUnsafe(started.answer, answer)
      })
      return Deferred.await(started.answer)
    })
