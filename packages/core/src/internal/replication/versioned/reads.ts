import { constVoid } from "effect/Function"
import * as MemcachedMetrics from "../../../MemcachedMetrics.ts"
import type * as Reply from "../../../Reply.ts"
import type { Outcome } from "../../backend/answers.ts"
import { Detached } from "../../backend/call.ts"
import type { RepairingRead } from "../reads.ts"
import { isSameItem } from "../repairs.ts"
import { Walk } from "../walk.ts"

/** Any version outranks a miss, and a miss outranks a failure. */
const rankOf = (outcome: Outcome): bigint =>
  outcome._tag === "Versioned" ? outcome.version : outcome._tag === "Miss" ? -1n : -2n

const differs = (outcome: Outcome, best: Reply.Versioned): boolean =>
  outcome._tag === "Versioned" && (outcome.version !== best.version || !isSameItem(outcome, best))

/** Waits for every replica that it asks, as any may have the highest version. `repair` is told where one lacks it. */
export const readHighest =
  (repair: (key: string) => void): RepairingRead =>
  (routes, reads, caller, onRead) => {
    const highestOf = (key: string, index: number): Outcome => {
      const outcomes = walks.map((walk) => walk.outcomes[index]!)
      const best = outcomes.reduce((a, b) => (rankOf(b) > rankOf(a) ? b : a))
      if (best._tag !== "Versioned") return best
      if (outcomes.some((outcome) => differs(outcome, best)))
        MemcachedMetrics.replicaMismatches.updateUnsafe(1, caller.context)
      const isLower = (outcome: Outcome): boolean => outcome._tag !== "MemcachedError" && rankOf(outcome) < best.version
      if (outcomes.some(isLower) || walks.some(({ behind }) => behind?.has(index))) repair(key)
      return best
    }
    const onStep = (): void => {
      if (walks.every(({ isDone }) => isDone)) onRead(reads.map(({ key }, index) => highestOf(key, index)))
    }
    const origin = new Detached(caller, constVoid, (cause) => caller.crash(cause))
    const walks = routes.map((route) => new Walk(route, reads, origin, onStep))
    for (const walk of walks) walk.step()
  }
