import * as Arr from "effect/Array"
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

/** Asks the system's resolver, which unlike `Dns.resolve` knows search domains and the hosts file. */
export const makeLookup =
  ({ family, hints = family ? 0 : DEFAULT_HINTS, lookup }: LookupSettings): Lookup =>
  (name) =>
    Effect.callback((resume) => {
      const done: Parameters<LookupFunction>[2] = (error, answer) => {
        if (error) return resume(Effect.fail(error))
        // A user's function may ignore `all`, and give one address.
        const found = Array.isArray(answer) ? answer.map(({ address }) => address) : [answer]
        const ips = Arr.dedupe(found.filter((ip) => isIP(ip) !== 0))
        resume(Arr.isArrayNonEmpty(ips) ? Effect.succeed(ips) : Effect.fail(new Error(`${name} has no address`)))
      }
      try {
        const ask = lookup ?? Dns.lookup
        ask(name, { all: true, family, hints }, done)
      } catch (cause) {
        resume(Effect.fail(cause instanceof Error ? cause : new Error(String(cause))))
      }
    })
