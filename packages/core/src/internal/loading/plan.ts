/** Who is to load each of a caller's keys. */
import type { Flight, Seat, Vacancy } from "./flight.ts"
import type { Visit } from "./flights.ts"
import { isHeld, withoutCache } from "./vacancies.ts"

export interface Plan {
  readonly own: Array<Vacancy>
  readonly joined: Map<Flight, Array<string>>
  readonly heldElsewhere: Array<Vacancy>
  isRecursive: boolean
}

export interface Caller {
  /** The flight whose loader it is part of. */
  readonly parent: Flight | undefined
  readonly isOpaque: boolean
  readonly leaseMillis: number
  readonly now: number
  readonly mayWaitForOthers: boolean
  readonly mayJoin: (key: string) => boolean
}

export const makePlan = (caller: Caller, visit: Visit, vacancies: ReadonlyArray<Vacancy>): Plan => {
  const { parent } = caller
  const plan: Plan = { own: [], joined: new Map(), heldElsewhere: [], isRecursive: false }
  let dependents: ReadonlySet<Flight> | undefined
  const isWaitingForCaller = ({ flight }: Seat) => (dependents ??= parent!.withDependents()).has(flight)
  const isRecent = ({ flight, isOutdated }: Seat) => !isOutdated && caller.now < flight.overdueAt(caller.leaseMillis)

  for (const vacancy of vacancies) {
    // Behind a user's `Backend`, only an equal token suggests that two callers mean the same item.
    const isAmbiguous = caller.isOpaque && vacancy.token === undefined
    if (vacancy.lease !== undefined) plan.own.push(vacancy)
    else if (parent !== undefined && visit.find(vacancy, isWaitingForCaller) !== undefined) {
      // That load will do the storing.
      plan.own.push(isAmbiguous ? vacancy : withoutCache(vacancy.key))
      plan.isRecursive = true
    } else {
      const seat = isAmbiguous ? undefined : (visit.find(vacancy, isRecent) ?? visit.justEnded(vacancy))
      if (seat !== undefined && caller.mayJoin(vacancy.key)) {
        const keys = plan.joined.get(seat.flight)
        if (keys === undefined) plan.joined.set(seat.flight, [vacancy.key])
        else keys.push(vacancy.key)
      } else if (seat === undefined && isHeld(vacancy) && caller.mayWaitForOthers) plan.heldElsewhere.push(vacancy)
      else plan.own.push(vacancy)
    }
  }
  return plan
}
