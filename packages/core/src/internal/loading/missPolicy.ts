/** Whether a caller loads a missed key itself, joins a load of this client, or waits for another process's lease. */
import type * as Clock from "effect/Clock"
import { monotonicMillis } from "../support/time.ts"
import { type KeyMiss, type Load, newMiss } from "./load.ts"
import type { LoadRequest } from "./request.ts"
import type { Missed, WantedKey } from "./wantedKey.ts"

/** After this many joined loads have ended without a value for it, a caller loads the key itself. */
export const MAX_FRUITLESS_LOADS = 2

/** What a caller does about one miss. */
export type Action =
  | { readonly _tag: "load"; readonly miss: KeyMiss; readonly isRecursive: boolean }
  | { readonly _tag: "join"; readonly theirs: KeyMiss; readonly until: number }
  | { readonly _tag: "await lease"; readonly miss: KeyMiss; readonly until: number }

export class MissPolicy {
  readonly #request: LoadRequest
  readonly #clock: Clock.Clock
  readonly #awaited: ReadonlyMap<Load, ReadonlyArray<Missed>>
  /** Bounds the wait for other processes even if the client forgets when it first saw their leases. */
  #firstWaitAt: number | undefined

  /** `awaited` is the caller's own map of the loads that it has started or joined. */
  constructor(request: LoadRequest, clock: Clock.Clock, awaited: ReadonlyMap<Load, ReadonlyArray<Missed>>) {
    this.#request = request
    this.#clock = clock
    this.#awaited = awaited
  }

  /** `blockedLoads` gives the loads that wait for this caller. */
  decide(wanted: WantedKey, miss: KeyMiss, blockedLoads: () => ReadonlySet<Load> | undefined): Action {
    if (miss.found === "own lease") return { _tag: "load", miss, isRecursive: false }
    const { settings, view } = this.#request
    const { isOpaque } = view.keyspace.path
    const hasJoinedInVain = wanted.overdueLoads + wanted.fruitlessLoads > 0
    if (!hasJoinedInVain) wanted.firstToken ??= miss.token
    const isUnidentified = isOpaque && miss.token === undefined && miss.item === undefined
    const loading = view.client.loads.find(miss)

    // Waiting for a load that waits for this call would deadlock. Load again, and store only if the item may differ.
    if (loading.some(({ load }) => blockedLoads()?.has(load!) === true))
      return {
        _tag: "load",
        miss: isUnidentified ? miss : newMiss(view.keyspace, wanted.key, undefined, "nothing"),
        isRecursive: true
      }

    const now = monotonicMillis(this.#clock)
    const overdueAt = ({ load }: KeyMiss): number => load!.overdueAt(settings, 2 ** wanted.overdueLoads)
    const isJoined = ({ load }: KeyMiss): boolean =>
      this.#awaited.get(load!)?.some(([each]) => each === wanted) === true
    const theirs = loading.find(
      (each) => !each.isDiscarded && now < overdueAt(each) && !(hasJoinedInVain && isJoined(each))
    )
    if (theirs !== undefined) {
      // Behind a user's `Backend` a join is only a wait, followed by a read. So a caller that has already waited, for a
      // load that ended or for an earlier lease, loads at once. It joins again only after a load that was overdue.
      const mayJoin = isOpaque
        ? !isUnidentified && wanted.fruitlessLoads === 0 && (hasJoinedInVain || wanted.firstToken === miss.token)
        : wanted.fruitlessLoads < MAX_FRUITLESS_LOADS
      return mayJoin ? { _tag: "join", theirs, until: overdueAt(theirs) } : { _tag: "load", miss, isRecursive: false }
    }

    if (miss.found === "other lease" && !hasJoinedInVain && wanted.firstToken === miss.token) {
      this.#firstWaitAt ??= now
      const until = Math.min(view.client.leaseWaits.noteSeen(miss, now), this.#firstWaitAt) + settings.maxWaitMillis
      if (now < until) return { _tag: "await lease", miss, until }
    }
    return { _tag: "load", miss, isRecursive: false }
  }
}
