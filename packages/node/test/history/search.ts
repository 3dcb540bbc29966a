import type { Entry, History } from "./history.ts"
import { empty, fingerprint, modelOf, type State } from "./model.ts"

/** The search is exponential at worst, so it gives up after this many positions. */
const MAX_POSITIONS = 200_000

export type Verdict =
  | { readonly _tag: "Linearizable" | "Undecided" }
  /** `culprit` is the first call to end that no order could place. */
  | { readonly _tag: "Impossible"; readonly culprit: Entry }

const SINGLE_WRITES = new Set(["set", "add", "replace", "cas", "delete"])

/**
 * A write that timed out lost its connection to a reset. So it cannot come after a later call of the same process,
 * which needed a new connection. Gives the index of the first such call, or -1.
 */
const firstCallAfterReset = ({ actor, call, end, outcome }: Entry, answered: History): number =>
  "doubt" in outcome && outcome.doubt === "Timeout" && SINGLE_WRITES.has(call.op)
    ? answered.findIndex((later) => later.actor === actor && later.start > end && !("load" in later.call))
    : -1

/** Looks for an order of the calls that the model allows, and in which none comes before one that ended before it began. */
export const linearize = (history: History): Verdict => {
  const step = modelOf(history)
  const answered = history.filter(({ outcome }) => "answer" in outcome).toSorted((a, b) => a.end - b.end)
  // Those in doubt come last, and are tried only where the others do not suffice.
  const entries = [...answered, ...history.filter(({ outcome }) => "doubt" in outcome)]
  const bits = entries.map((_, index) => 1n << BigInt(index))
  const tooLateAfter = entries.map((entry) => bits[firstCallAfterReset(entry, answered)] ?? 0n)
  const visited = new Set<string>()
  let furthest = 0

  const search = (placed: bigint, state: State): boolean => {
    const due = answered.findIndex((_, index) => (placed & bits[index]!) === 0n)
    if (due === -1) return true
    furthest = Math.max(furthest, due)
    const position = `${placed.toString(32)} ${fingerprint(state)}`
    if (visited.has(position) || visited.size >= MAX_POSITIONS) return false
    visited.add(position)
    return entries.some(
      (entry, index) =>
        entry.start <= answered[due]!.end &&
        (placed & (bits[index]! | tooLateAfter[index]!)) === 0n &&
        step(state, entry).some(
          // A step in doubt that changes nothing might as well not have happened.
          (next) => (index < answered.length || next !== state) && search(placed | bits[index]!, next)
        )
    )
  }

  if (search(0n, empty)) return { _tag: "Linearizable" }
  return visited.size >= MAX_POSITIONS ? { _tag: "Undecided" } : { _tag: "Impossible", culprit: answered[furthest]! }
}
