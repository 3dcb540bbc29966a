import * as Context from "effect/Context"
import { constVoid } from "effect/Function"
import * as Random from "effect/Random"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type { Found, Outcome } from "../backend/answers.ts"
import { Detached, type Origin } from "../backend/call.ts"
import { requestCopies } from "./copies.ts"
import { isSameItem, type Repairs } from "./repairs.ts"
import type { Read, Replica } from "./replica.ts"
import { Walk } from "./walk.ts"

export type OnRead = (outcomes: ReadonlyArray<Outcome>) => void

/** A read of several replicas. Each of `routes` is the order in which one walk asks them. */
export type RepairingRead = (
  routes: ReadonlyArray<ReadonlyArray<Replica>>,
  reads: ReadonlyArray<Read>,
  caller: Origin,
  onRead: OnRead
) => void

export interface ReadOptions {
  readonly replicas: ReadonlyArray<Replica>
  readonly probability: number
  /** How many replicas a repairing read asks. */
  readonly width: number
  readonly readAndRepair: RepairingRead
}

/** Asks for a repair where a replica lacks what the others agree on. Gives whether they disagree. */
const compare = (repairs: Repairs, key: string, walks: ReadonlyArray<Walk>, index: number): boolean => {
  const [first, ...others] = walks.filter(({ outcomes }) => outcomes[index]!._tag === "Hit")
  if (first === undefined) return false
  if (others.some(({ outcomes }) => !isSameItem(outcomes[index] as Found, first.outcomes[index] as Found))) return true
  const lacking = walks.filter(({ outcomes }) => outcomes[index]!._tag === "Miss").map(({ sources }) => sources[index]!)
  if (lacking.length > 0) requestCopies(repairs, key, first.sources[index]!, [...new Set(lacking)])
  return false
}

/** Answers as soon as every key has a hit, and goes on by itself to compare the replicas. */
export const readAndCopy =
  (repairs: Repairs): RepairingRead =>
  (routes, reads, caller, onRead) => {
    const best: Array<Outcome> = []
    let hits = 0
    let isAnswered = false

    const onStep = ({ outcomes }: Walk): void => {
      outcomes.forEach((outcome, index) => {
        const known = best[index]?._tag
        if (known === "Hit" || (known === "Miss" && outcome._tag !== "Hit")) return
        // A copy: the caller owns its bytes, and these are still to be compared.
        best[index] = outcome._tag === "Hit" ? { ...outcome, value: outcome.value.slice() } : outcome
        if (outcome._tag === "Hit") hits++
      })
      const isDone = walks.every((walk) => walk.isDone)
      if (!isAnswered && (isDone || hits === reads.length)) {
        isAnswered = true
        onRead(best)
      }
      const mismatches = isDone ? reads.filter(({ key }, index) => compare(repairs, key, walks, index)).length : 0
      if (mismatches > 0) MemcachedMetrics.replicaMismatches.updateUnsafe(mismatches, caller.context)
    }

    const origin = new Detached(caller, constVoid, (cause) => caller.crash(cause))
    const walks = routes.map((route) => new Walk(route, reads, origin, onStep))
    for (const walk of walks) walk.step()
  }

/** Each of the first `width` replicas begins a route. Where one fails, a replica that nobody asks stands in first. */
const toRoutes = (order: ReadonlyArray<Replica>, width: number): ReadonlyArray<ReadonlyArray<Replica>> => {
  const chosen = order.slice(0, width)
  return chosen.map((first) => [first, ...order.slice(width), ...chosen.filter((other) => other !== first)])
}

/** One outcome for each read: a failure only if no replica could answer. */
export const read = (options: ReadOptions, reads: ReadonlyArray<Read>, origin: Origin, onRead: OnRead): void => {
  const random = Context.get(origin.context, Random.Random)
  const order = options.replicas.slice()
  for (let last = order.length - 1; last > 0; last--) {
    const other = Math.floor(random.nextDoubleUnsafe() * (last + 1))
    const chosen = order[other]!
    order[other] = order[last]!
    order[last] = chosen
  }
  if (random.nextDoubleUnsafe() < options.probability && options.width > 1)
    return options.readAndRepair(toRoutes(order, options.width), reads, origin, onRead)
  new Walk(order, reads, origin, ({ isDone, outcomes }) => isDone && onRead(outcomes)).step()
}
