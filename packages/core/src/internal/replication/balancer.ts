/** Which replica to read first. Those that are about as quick share the reads evenly, and the others come last. */
import type * as Random from "effect/Random"

/** A replica moves to the back when it costs more than this many times the cheapest. */
const TOLERATED_RATIO = 2

/** Added to every replica's figures, so that noise among quick, idle replicas does not change the order. */
const BASE_MILLIS = 2
const BASE_WAITING = 4

/** A measurement expires after this many times its own duration, so that a slow replica is tried again. */
const MEASUREMENT_LIFE = 10
const MAX_MEASUREMENT_MILLIS = 1000

/** How quickly one replica answers reads. As with TCP's round-trip time, only one read at a time is timed. */
export class ReadStats {
  /** The number of keys that callers are waiting for. */
  waiting = 0
  /** The last timed read failed. A replica that fails fast must not count as the cheapest. */
  isFailing = false
  /** The latest result of `cost`, kept so that sorting need not compute it again. */
  lastCost = 0
  #millis = 0
  #expiresAt = -Infinity
  #timed: object | undefined
  #timedSince = 0

  /** Grows with the time that a read takes, and with the number that wait. */
  cost(now: number): number {
    if (this.#timed === undefined) return this.#costAt(now < this.#expiresAt ? this.#millis : 0)
    const elapsed = now - this.#timedSince
    // The timed read may never be answered, so count it as failed.
    if (elapsed > MAX_MEASUREMENT_MILLIS) this.endTiming(now, true)
    return this.#costAt(Math.max(this.#millis, elapsed))
  }

  /** Times this request, unless another is being timed. */
  startTiming(request: object, now: number): void {
    if (this.#timed !== undefined) return
    this.#timed = request
    this.#timedSince = now
  }

  isTiming(request: object): boolean {
    return this.#timed === request
  }

  endTiming(now: number, hasFailed: boolean): void {
    this.#timed = undefined
    this.isFailing = hasFailed
    this.#millis = now - this.#timedSince
    this.#expiresAt = now + Math.min(MEASUREMENT_LIFE * this.#millis, MAX_MEASUREMENT_MILLIS)
  }

  #costAt(millis: number): number {
    return (this.lastCost = (millis + BASE_MILLIS) * (this.waiting + BASE_WAITING))
  }
}

/** The replicas in a random order, except that the slow ones come last, and the slowest at the very end. */
export const byPreference = <R extends { readonly stats: ReadStats }>(
  replicas: ReadonlyArray<R>,
  random: (typeof Random.Random)["Service"],
  now: number
): ReadonlyArray<R> => {
  const order = replicas.slice()
  for (let last = order.length - 1; last > 0; last--) {
    const other = Math.floor(random.nextDoubleUnsafe() * (last + 1))
    const chosen = order[other]!
    order[other] = order[last]!
    order[last] = chosen
  }
  let tolerated = Infinity
  for (const { stats } of order) {
    const cost = stats.cost(now)
    if (!stats.isFailing && TOLERATED_RATIO * cost < tolerated) tolerated = TOLERATED_RATIO * cost
  }
  // An insertion sort in which all tolerated costs are equal. `Array.prototype.sort` would add about 5% to every read.
  for (let next = 1; next < order.length; next++) {
    const replica = order[next]!
    const limit = Math.max(tolerated, replica.stats.lastCost)
    let at = next
    for (; at > 0 && order[at - 1]!.stats.lastCost > limit; at--) order[at] = order[at - 1]!
    order[at] = replica
  }
  return order
}
