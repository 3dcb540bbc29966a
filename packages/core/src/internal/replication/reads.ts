import * as Context from "effect/Context"
import { constVoid } from "effect/Function"
import * as Random from "effect/Random"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type { Found, Outcome } from "../backend/answers.ts"
import { Detached, type Origin } from "../backend/call.ts"
import { isSameItem, type Repairs } from "./repairs.ts"
import type { Replica } from "./replica.ts"
import { type Read, Walk } from "./walk.ts"

export interface ReadOptions {
  readonly replicas: ReadonlyArray<Replica>
  readonly repairs: Repairs
  readonly probability: number
  /** How many replicas a repairing read asks. */
  readonly width: number
}

type OnRead = (outcomes: ReadonlyArray<Outcome>) => void

/** Asks for a repair where a replica lacks what the others agree on. Gives whether they disagree. */
const compare = (repairs: Repairs, key: string, walks: ReadonlyArray<Walk>, index: number): boolean => {
  const [first, ...others] = walks.filter(({ outcomes }) => outcomes[index]!._tag === "Hit")
  if (first === undefined) return false
  if (others.some(({ outcomes }) => !isSameItem(outcomes[index] as Found, first.outcomes[index] as Found))) return true
  const lacking = walks.filter(({ outcomes }) => outcomes[index]!._tag === "Miss").map(({ sources }) => sources[index]!)
  if (lacking.length > 0) repairs.request(key, first.sources[index]!, [...new Set(lacking)])
  return false
}

/** Answers as soon as every key has a hit, and goes on by itself to compare the replicas. */
const readAndRepair = (
  { repairs, width }: ReadOptions,
  order: ReadonlyArray<Replica>,
  reads: ReadonlyArray<Read>,
  caller: Origin,
  onRead: OnRead
): void => {
  const chosen = order.slice(0, width)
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
  const walks = chosen.map(
    (first) =>
      new Walk([first, ...order.slice(width), ...chosen.filter((other) => other !== first)], reads, origin, onStep)
  )
  for (const walk of walks) walk.step()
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
    return readAndRepair(options, order, reads, origin, onRead)
  new Walk(order, reads, origin, ({ isDone, outcomes }) => isDone && onRead(outcomes)).step()
}
