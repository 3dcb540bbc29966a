import type * as Reply from "../../../Reply.ts"
import type { Outcome } from "../../backend/answers.ts"
import type { FailoverRead } from "../failoverRead.ts"
import type { PoolSettings } from "../options.ts"
import { type Comparison, mayAnswerEarly, withOwnBytes } from "../reads.ts"
import { isSameItem } from "../repairs.ts"

/** Any version outranks a miss, and a miss outranks a failure. */
const rankOf = (outcome: Outcome): bigint =>
  outcome._tag === "Versioned" ? outcome.version : outcome._tag === "Miss" ? -1n : -2n

const highestAt = (parts: ReadonlyArray<FailoverRead>, position: number): Outcome =>
  parts.map(({ outcomes }) => outcomes[position]!).reduce((a, b) => (rankOf(b) > rankOf(a) ? b : a))

const differs = (outcome: Outcome, best: Reply.Versioned): boolean =>
  outcome._tag === "Versioned" && (outcome.version !== best.version || !isSameItem(outcome, best))

/**
 * For replicas with versions. Any replica may have the highest, so the caller waits for all that are asked, unless one
 * is late. `requestRepair` is called for each key for which a replica lacks the highest version.
 */
export const copyingHighest = (
  { paths, readsAreConsistent, setAcks }: PoolSettings,
  requestRepair: (key: string) => void
): Comparison => {
  // A consistent read must give the highest version. This many answers overlap any write's acks.
  const quorum = readsAreConsistent ? paths.length - setAcks + 1 : 1
  return {
    choose: (parts) => {
      const done = parts.filter(({ isDone }) => isDone)
      // A replica that misses may have restarted, so its answer proves nothing about the others.
      const needsAll = readsAreConsistent && done.some(({ outcomes }) => outcomes.some(({ _tag }) => _tag === "Miss"))
      if (done.length < parts.length && (needsAll || !mayAnswerEarly(parts, quorum))) return undefined
      return done[0]!.outcomes.map((_, position) => {
        const best = highestAt(done, position)
        return best._tag === "Versioned" && done.length < parts.length ? withOwnBytes(best) : best
      })
    },

    compare: (parts, key, position) => {
      const best = highestAt(parts, position)
      if (best._tag !== "Versioned") return false
      const isBehind = ({ outcomes, outdated }: FailoverRead): boolean =>
        outdated?.has(position) === true ||
        (outcomes[position]!._tag !== "MemcachedError" && rankOf(outcomes[position]!) < best.version)
      if (parts.some(isBehind)) requestRepair(key)
      return parts.some(({ outcomes }) => differs(outcomes[position]!, best))
    }
  }
}
