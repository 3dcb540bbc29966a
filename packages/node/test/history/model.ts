/**
 * One key as the docs describe it, with one call at a time.
 *
 * A lease is not part of the state. Once a `getOrLoad` may have taken one, a missing item may also answer as a
 * placeholder does: `delete` and `replace` find it, and to text and binary it is an empty value.
 *
 * No call tells whether an item is stale. The mark shows only in that a refresh may replace or delete the item.
 */
import { isDeepStrictEqual } from "node:util"
import { type Answer, type Entry, type Found, type History, type Load, updated } from "./history.ts"

interface Item {
  readonly value: string
  readonly version: number
  /** Unknown until a `gets` tells it. */
  readonly token?: string | undefined
  readonly isStale?: boolean
}

export interface State {
  readonly item: Item | undefined
  readonly begun: ReadonlyArray<Load>
  /** The loads that a change has overtaken. They may be neither stored nor given to a later caller. */
  readonly outdated: ReadonlyArray<Load>
  /** A value was built on a stale one. It is marked by a second command, which may meet any later item instead. */
  readonly mayMarkLate: boolean
}

export const empty: State = { item: undefined, begun: [], outdated: [], mayMarkLate: false }

export const fingerprint = ({ item, mayMarkLate, outdated }: State): string =>
  `${item?.value} ${item?.version} ${item?.token} ${item?.isStale} ${mayMarkLate} ${outdated.map(({ value }) => value).join()}`

type Move = readonly [answer: Answer, next: State]

/** Everything that the call may answer in this state, each with the state that it leaves. */
const moves = (
  state: State,
  { actor, call, outcome }: Entry,
  loads: ReadonlyArray<Load>,
  mayBeLeased: boolean
): ReadonlyArray<Move> => {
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
  const buildOn = (answer: Answer, value: string): Move => {
    const [, next] = write(answer, value)
    return [answer, { ...next, mayMarkLate: state.mayMarkLate || item?.isStale === true }]
  }
  // A call that would have changed an item overtakes its load all the same.
  const findNothing = (answer: Answer): Move => change(answer, undefined)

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
      return item ? [write(true, call.value, 0)] : [findNothing(false), ...or(meetsLease, write(true, call.value, 0))]
    case "append":
      return item
        ? [buildOn(true, item.value + call.value)]
        : [findNothing(false), ...or(seesLease, write(true, call.value))]
    case "delete":
      return [change(item !== undefined, undefined), ...or(meetsLease, change(true, undefined))]
    case "markStale":
      return [item ? change(true, { ...item, token: undefined, isStale: true }) : findNothing(false)]
    case "cas":
      if (item !== undefined) return [item.token === call.token ? write("Stored", call.value) : keep("Exists")]
      return [
        findNothing("NotFound"),
        ...or(meetsLease, keep("Exists")),
        ...or(call.sawLease, write("Stored", call.value))
      ]
    case "incr": {
      if (item === undefined && call.initial === undefined) return [findNothing(null)]
      const count = item === undefined ? String(call.initial) : updated(item.value, call.delta)
      return [buildOn(count, count)]
    }
    case "update":
    case "modify": {
      const value = updated(item?.value, call.by)
      if (item !== undefined || call.op === "update") return [buildOn(value, value)]
      return [findNothing(null), ...or(seesLease, write(value, value))]
    }
    case "upsert":
      return [(item?.version ?? 0) > call.version ? keep(false) : write(true, call.value, call.version)]
    case "getOrLoad":
    case "getOrLoadMany":
      if (item !== undefined) return [keep(item.value)]
      return [
        ...loads.flatMap((load) =>
          or(load.actor === actor && !state.outdated.includes(load), keep(load.isLeftOut ? null : load.value))
        ),
        ...or(seesLease, keep(""))
      ]
    case "begin load":
      return [[true, { ...state, begun: [...state.begun, call.load] }]]
    case "store load": {
      const { isLeftOut, value } = call.load
      const mayRefresh = actor.hasLeases && (item?.isStale === true || state.mayMarkLate)
      const mayStore = item === undefined ? !isLeftOut : mayRefresh
      const stored = { ...state, item: isLeftOut ? undefined : { value, version: 0 } }
      return or(mayStore && !state.outdated.includes(call.load), [true, stored])
    }
  }
}

/** Gives the states that an entry of this history can lead to. There are none if its answer does not fit. */
export const modelOf = (history: History) => {
  const leasers = history.filter(({ actor, call }) => actor.hasLeases && call.op.startsWith("getOrLoad"))
  const firstLeaseAt = Math.min(...leasers.map(({ start }) => start))
  const loads = history.flatMap(({ call }) => (call.op === "store load" ? call.load : []))

  const fits = ({ outcome }: Entry, answer: Answer): boolean =>
    !("answer" in outcome) || isDeepStrictEqual(answer, outcome.answer)

  return (state: State, entry: Entry): ReadonlyArray<State> =>
    moves(state, entry, loads, firstLeaseAt < entry.end || ("doubt" in entry.outcome && leasers.length > 0))
      .filter(([answer]) => fits(entry, answer))
      .map(([, next]) => next)
}
