/** Reads of replicas. Most ask one replica. A repairing read asks several, and compares their answers. */
import * as Context from "effect/Context"
import { constVoid } from "effect/Function"
import * as Random from "effect/Random"
import type { Payload } from "../../Command.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type { Found, Outcome } from "../backend/answers.ts"
import { DetachedCall, type RootCall } from "../backend/call.ts"
import type { Backups, PoolBackups } from "./backups.ts"
import { byPreference } from "./balancer.ts"
import { requestCopies } from "./copies.ts"
import { FailoverRead } from "./failoverRead.ts"
import type { PoolSettings } from "./options.ts"
import { isSameItem, type Repairs } from "./repairs.ts"
import type { Read, Replica } from "./replica.ts"

type OnRead = (outcomes: ReadonlyArray<Outcome>) => void

/** How a repairing read uses its parts. Each part reads all the keys, and starts at a different replica. */
export interface Comparison {
  /** The outcomes for the caller, or undefined if it must wait for more answers. */
  choose(parts: ReadonlyArray<FailoverRead>): ReadonlyArray<Outcome> | undefined
  /** Called for each key once all parts are done. Requests repairs, and returns whether the replicas' values differ. */
  compare(parts: ReadonlyArray<FailoverRead>, key: string, position: number): boolean
}

export interface ReadPool extends Pick<
  PoolSettings,
  "readRepairProbability" | "readsAreConsistent" | "repairReadWidth"
> {
  readonly replicas: ReadonlyArray<Replica>
  readonly backups: PoolBackups
  readonly comparison: Comparison
}

/** Whether a part is late, and at least `quorum` different replicas have given a hit or a miss for each key. */
export const mayAnswerEarly = (parts: ReadonlyArray<FailoverRead>, quorum: number): boolean => {
  const done = parts.filter(({ isDone }) => isDone)
  if (done.length < quorum || !parts.some(({ isLate }) => isLate)) return false
  return done[0]!.outcomes.every((_, position) => {
    const answered = done.filter(({ outcomes }) => outcomes[position]!._tag !== "MemcachedError")
    return new Set(answered.map(({ sources }) => sources[position])).size >= quorum
  })
}

/** Copies the value, since the caller may change its bytes while the original is still to be compared. */
export const withOwnBytes = <I extends { readonly value: Payload }>(item: I): I => ({
  ...item,
  value: item.value.slice()
})

const rankOf = ({ _tag }: Outcome): number => (_tag === "Hit" ? 2 : _tag === "Miss" ? 1 : 0)

/**
 * For replicas without versions. The caller is answered as soon as every key has a hit, and the hit is copied to the
 * replicas that miss. Different values are only counted, since nothing tells which one is newer.
 */
export const copyingHits = ({ readsAreConsistent }: PoolSettings, repairs: Repairs): Comparison => ({
  choose: (parts) => {
    const complete = parts.find(({ isDone }) => isDone)
    if (complete === undefined) return undefined
    const best = complete.outcomes.slice()
    for (const { outcomes } of parts)
      outcomes.forEach((outcome, position) => {
        if (rankOf(outcome) > rankOf(best[position]!)) best[position] = outcome
      })
    const isFinal =
      best.every(({ _tag }) => _tag === "Hit") ||
      parts.every(({ isDone }) => isDone) ||
      // The miss of a consistent read promises that no replica asked has the key.
      (!readsAreConsistent && mayAnswerEarly(parts, 1))
    return isFinal ? best.map((each) => (each._tag === "Hit" ? withOwnBytes(each) : each)) : undefined
  },

  compare: (parts, key, position) => {
    const itemOf = ({ outcomes }: FailoverRead): Found => outcomes[position] as Found
    const sourceOf = ({ sources }: FailoverRead): Replica => sources[position]!
    const [first, ...others] = parts.filter(({ outcomes }) => outcomes[position]!._tag === "Hit")
    if (first === undefined) return false
    if (others.some((other) => !isSameItem(itemOf(other), itemOf(first)))) return true
    const lacking = parts.filter(({ outcomes }) => outcomes[position]!._tag === "Miss").map(sourceOf)
    if (lacking.length > 0) requestCopies(repairs, key, sourceOf(first), [...new Set(lacking)])
    return false
  }
})

/** The parts of a repairing read. Once started, they answer the caller as soon as they can, and go on to compare. */
const partsOfRepairingRead = (
  { comparison, readsAreConsistent, repairReadWidth }: ReadPool,
  backups: Backups,
  order: ReadonlyArray<Replica>,
  reads: ReadonlyArray<Read>,
  caller: RootCall,
  onRead: OnRead
): ReadonlyArray<FailoverRead> => {
  let isAnswered = false
  let isCompared = false
  const endWaiting = (): void => parts.forEach((part) => part.endWaiting())
  const onProgress = (): void => {
    const outcomes = isAnswered ? undefined : comparison.choose(parts)
    if (outcomes !== undefined) {
      isAnswered = true
      endWaiting()
    }
    // Compare before answering, so that a write which the caller makes next outdates the repair.
    if (!isCompared && parts.every(({ isDone }) => isDone)) {
      isCompared = true
      const mismatches = reads.filter(({ key }, position) => comparison.compare(parts, key, position)).length
      if (mismatches > 0) MemcachedMetrics.replicaMismatches.updateUnsafe(mismatches, caller.context)
    }
    if (outcomes !== undefined) onRead(outcomes)
  }
  const rootCall = new DetachedCall(caller, constVoid, (cause) => {
    isAnswered = isCompared = true
    for (const part of parts) part.abandon()
    caller.crash(cause)
  })
  const [chosen, spare] = [order.slice(0, repairReadWidth), order.slice(repairReadWidth)]
  const parts = chosen.map((first) => {
    const failoverOrder = [first, ...spare, ...chosen.filter((other) => other !== first)]
    const part = new FailoverRead(backups, failoverOrder, reads, rootCall, onProgress)
    // Backups go only to spare replicas, since other parts read the chosen ones. A consistent read sends none:
    // it relies on `repairReadWidth` different replicas, and two backups could reach the same one.
    part.backupLimit = readsAreConsistent ? 1 : 1 + spare.length
    return part
  })
  caller.onAbandon({ abandon: endWaiting })
  return parts
}

/** One outcome for each read: a failure only if no replica could answer. */
export const read = (pool: ReadPool, reads: ReadonlyArray<Read>, rootCall: RootCall, onRead: OnRead): void => {
  const random = Context.get(rootCall.context, Random.Random)
  const backups = reads.length === 1 ? pool.backups.ofOneKey : pool.backups.ofBatches
  const now = backups.now()
  const order = byPreference(pool.replicas, random, now)
  if (random.nextDoubleUnsafe() < pool.readRepairProbability && pool.repairReadWidth > 1)
    for (const part of partsOfRepairingRead(pool, backups, order, reads, rootCall, onRead)) part.start(now)
  else {
    const onProgress = ({ isDone, outcomes }: FailoverRead) => isDone && onRead(outcomes)
    new FailoverRead(backups, order, reads, rootCall, onProgress).start(now)
  }
}
