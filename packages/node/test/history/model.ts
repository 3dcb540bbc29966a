/**
 * One key as the docs describe it, with one call at a time.
 *
 * A lease is not part of the state. Once a `getOrLoad` may have taken one, a missing item may also answer as a
 * placeholder does: `delete` and `replace` find it, and to text and binary it is an empty value.
 */
import { isDeepStrictEqual } from "node:util"
import { type Answer, type Entry, type Found, type History, type Load, updated } from "./history.ts"

interface Item {
  readonly value: string
  readonly version: number
  /** Unknown until a `gets` tells it. */
  readonly token?: string | undefined
}

export interface State {
  readonly item: Item | undefined
  readonly begun: ReadonlyArray<Load>
  /** The loads that a change has overtaken. They may be neither stored nor given to a later caller. */
  readonly outdated: ReadonlyArray<Load>
}

export const empty: State = { item: undefined, begun: [], outdated: [] }

export const fingerprint = ({ item, outdated }: State): string =>
  `${item?.value} ${item?.version} ${item?.token} ${outdated.map(({ value }) => value).join()}`

type Move = readonly [answer: Answer, next: State]

/** Everything that the call may answer in this state, each with the state that it leaves. */
const moves = (state: State, { actor, call, outcome }: Entry, mayBeLeased: boolean): ReadonlyArray<Move> => {
  const { item } = state
  const meetsLease = item === undefined && mayBeLeased
  const seesLease = meetsLease && !actor.hasLeases
  const given = "answer" in outcome ? outcome.answer : undefined

  const keep = (answer: Answer): Move => [answer, state]
  const or = (isPossible: boolean, move: Move): ReadonlyArray<Move> => (isPossible ? [move] : [])
  // Without a lease, a load learns only of its own client's changes.
  const change = (answer: Answer, next: Item | undefined): Move => {
    const isOvertaken = (load: Load) => load.actor.hasLeases || load.actor === actor || state.outdated.includes(load)
    return [answer, { ...state, item: next, outdated: state.begun.filter(isOvertaken) }]
  }
  const write = (answer: Answer, value: string, version = item?.version ?? 0): Move =>
    change(answer, { value, version })

  switch (call.op) {
    case "get":
      return [keep(item?.value ?? null), ...or(seesLease, keep(""))]
    case "getv":
      if (item !== undefined) return [keep({ value: item.value, version: item.version })]
      return [keep(null), ...or(seesLease, keep({ value: "", version: 0 }))]
    case "gets": {
      const token = item?.token ?? (given as Found | null)?.token
      if (item !== undefined)
        return [
          [
            { value: item.value, token },
            { ...state, item: { ...item, token } }
          ]
        ]
      return [keep(null), ...or(seesLease, keep({ value: "", token }))]
    }
    case "set":
      return [write(true, call.value, 0)]
    case "add":
      return item ? [keep(false)] : [write(true, call.value, 0), ...or(seesLease, keep(false))]
    case "replace":
      return item ? [write(true, call.value, 0)] : [keep(false), ...or(meetsLease, write(true, call.value, 0))]
    case "append":
      return item ? [write(true, item.value + call.value)] : [keep(false), ...or(seesLease, write(true, call.value))]
    case "delete":
      return [change(item !== undefined, undefined), ...or(meetsLease, change(true, undefined))]
    case "cas":
      if (item !== undefined) return [item.token === call.token ? write("Stored", call.value) : keep("Exists")]
      return [keep("NotFound"), ...or(meetsLease, keep("Exists")), ...or(call.sawLease, write("Stored", call.value))]
    case "incr": {
      if (item === undefined && call.initial === undefined) return [keep(null)]
      const count = item === undefined ? String(call.initial) : updated(item.value, call.delta)
      return [write(count, count)]
    }
    case "update":
      return [write(updated(item?.value, call.by), updated(item?.value, call.by))]
    case "upsert":
      return [(item?.version ?? 0) > call.version ? keep(false) : write(true, call.value, call.version)]
    case "getOrLoad": {
      if (item !== undefined) return [keep(item.value)]
      const isLateEnough = !state.outdated.some(({ value }) => value === given)
      return [...or(isLateEnough, keep("loaded")), ...or(seesLease, keep(""))]
    }
    case "begin load":
      return [[true, { ...state, begun: [...state.begun, call.load] }]]
    case "store load": {
      const stored = { ...state, item: { value: call.load.value, version: 0 } }
      return or(item === undefined && !state.outdated.includes(call.load), [true, stored])
    }
  }
}

/** Gives the states that an entry of this history can lead to. There are none if its answer does not fit. */
export const modelOf = (history: History) => {
  const leasers = history.filter(({ actor, call }) => actor.hasLeases && call.op === "getOrLoad")
  const firstLeaseAt = Math.min(...leasers.map(({ start }) => start))

  const fits = ({ actor, call, outcome }: Entry, answer: Answer): boolean => {
    if (!("answer" in outcome)) return true
    if (call.op !== "getOrLoad" || answer !== "loaded") return isDeepStrictEqual(answer, outcome.answer)
    return history.some(
      (other) => other.call.op === "store load" && other.actor === actor && other.call.load.value === outcome.answer
    )
  }

  return (state: State, entry: Entry): ReadonlyArray<State> =>
    moves(state, entry, firstLeaseAt < entry.end || ("doubt" in entry.outcome && leasers.length > 0))
      .filter(([answer]) => fits(entry, answer))
      .map(([, next]) => next)
}
