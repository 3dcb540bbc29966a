/** What happened to one key: each call with the moments at which it began and ended, on one counter. */

/** Represents a client in another process. Only a client on the meta protocol has leases. */
export interface Actor {
  readonly name: string
  readonly hasLeases: boolean
}

/** A run of a loader for one key, on a miss or as a refresh. No two have the same value. */
export interface Load {
  readonly actor: Actor
  readonly value: string
  /** A batch's loader gives nothing for the key, so `value` only names the load. */
  readonly isLeftOut: boolean
}

export type Call =
  | { readonly op: "get" | "gets" | "getv" | "delete" | "markStale" | "getOrLoad" | "getOrLoadMany" }
  | { readonly op: "set" | "add" | "replace" | "append"; readonly value: string }
  | { readonly op: "cas"; readonly value: string; readonly token: string; readonly sawLease: boolean }
  | { readonly op: "incr"; readonly delta: number; readonly initial?: number }
  // This `modify` changes an item as `update` does, but creates none.
  | { readonly op: "update" | "modify"; readonly by: number | string }
  | { readonly op: "upsert"; readonly value: string; readonly version: number }
  // No caller sees these two steps of a load, so the loader records them.
  | { readonly op: "begin load" | "store load"; readonly load: Load }

export interface Found {
  readonly value: string
  readonly token?: string
  readonly version?: number
}

/** `null` is a miss. */
export type Answer = Found | string | boolean | null

export interface Entry {
  readonly actor: Actor
  readonly call: Call
  readonly start: number
  readonly end: number
  /** A step in doubt may take effect after its start, or never. Any other failure did nothing. */
  readonly outcome: { readonly answer: Answer } | { readonly doubt: string } | { readonly failure: string }
}

export type History = ReadonlyArray<Entry>

export const isCallInDoubt = ({ call, outcome }: Entry): boolean => "doubt" in outcome && !("load" in call)

/** The function that `update` is given: it adds a number, or appends text. */
export const updated = (current: string | undefined, by: number | string): string =>
  typeof by === "number" ? String(Number(current ?? 0) + by) : (current ?? "") + by

const SHOWN_BEFORE = 8

const describe = ({ call, outcome }: Entry): string => {
  if ("load" in call)
    return `${call.op} ${call.load.value}${call.load.isLeftOut ? " (left out)" : ""}${"doubt" in outcome ? ", perhaps" : ""}`
  const { op, ...args } = call
  const shown = Object.entries(args).flatMap(([name, value]) => (value ? [`${name}=${value}`] : []))
  const result =
    "answer" in outcome
      ? JSON.stringify(outcome.answer)
      : "doubt" in outcome
        ? `in doubt (${outcome.doubt})`
        : `did nothing (${outcome.failure})`
  return `${[op, ...shown].join(" ")} -> ${result}`
}

/** The entry that no order explains, with those that ran beside it or shortly before, and those still in doubt. */
export const excerpt = (history: History, culprit: Entry): string => {
  const sorted = history.toSorted((a, b) => a.start - b.start)
  const earlier = sorted.filter(({ end, outcome }) => end < culprit.start && "answer" in outcome)
  const from = earlier.at(-SHOWN_BEFORE)?.start ?? 0
  const shown = sorted.filter((entry) => entry.start <= culprit.end && (entry.end >= from || isCallInDoubt(entry)))
  const lines = shown.map((entry) => {
    const moments = `${entry.start}..${"doubt" in entry.outcome ? "" : entry.end}`
    return `${entry === culprit ? ">" : " "} ${moments.padEnd(9)} ${entry.actor.name.padEnd(7)} ${describe(entry)}`
  })
  return [...(from > 0 ? ["  ..."] : []), ...lines].join("\n")
}
