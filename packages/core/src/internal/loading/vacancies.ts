/** What a reply to a read or a lease means for a load. */
import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Found } from "../backend/answers.ts"
import { unreadableToken } from "../backend/unreadable.ts"
import type { Vacancy } from "./flight.ts"
import { type Job, tolerate } from "./job.ts"
import { leaseIn, type Sighting } from "./leases.ts"

export const withoutCache = (key: string): Vacancy => ({
  key,
  storedKey: undefined,
  token: undefined,
  isOccupied: false,
  lease: undefined
})

/** The error may be about the item and not the cache, which asking for a lease will show. */
export const mayBeUnreadable = ({ reason }: MemcachedError): boolean =>
  reason._tag === "CodecError" || reason._tag === "ValueTooLarge" || reason._tag === "Unsupported"

/** Gives a vacancy, or else passes the value to `onHit`. */
export const toVacancy = <A, E, R>(
  job: Job<A, E, R>,
  key: string,
  storedKey: string,
  sighting: Sighting,
  onHit: (value: A, found: Found) => void
): Effect.Effect<Vacancy | undefined, MemcachedError> => {
  const unreadable = (error: MemcachedError, token: Vacancy["token"]) =>
    Effect.as(tolerate(job, error, false), { key, storedKey, token, isOccupied: true, lease: undefined })

  if (sighting._tag === "Miss") {
    const token = sighting.placeholder
    // A lease without a token is a placeholder that no `add` would get past.
    const isOccupied = sighting.leased && token === undefined
    return Effect.succeed({ key, storedKey, token, isOccupied, lease: leaseIn(storedKey, sighting) })
  }
  if (sighting._tag === "MemcachedError") {
    const token = unreadableToken(sighting)
    return token !== undefined || sighting.reason._tag === "CodecError"
      ? unreadable(sighting, token)
      : Effect.as(tolerate(job, sighting), withoutCache(key))
  }
  const item = job.decoder.decode(sighting)
  if ("_tag" in item) return unreadable(item, sighting.token)
  onHit(item.value, sighting)
  return Effect.undefined
}

/** Somebody else has the lease. */
export const isHeld = ({ isOccupied, lease, token }: Vacancy): boolean =>
  token !== undefined && !isOccupied && lease === undefined
