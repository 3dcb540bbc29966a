/** What one call of `getOrLoad` or `getOrLoadMany` knows about each key that it has missed. */
import type { CasToken } from "../../CasToken.ts"
import { OutdatedItem } from "../backend/unusable.ts"
import type { KeyMiss, Load } from "./load.ts"
import type { LookupResult } from "./metrics.ts"
import type { ReadResult } from "./request.ts"

/**
 * The methods named here are those of `LoadCall`.
 *
 * - "to read" becomes "found" on a hit in `#useRead`, or "waiting" when `#act` starts or joins a load. It stays as it is
 *   while another process is loading the key.
 * - "waiting" becomes "found" or "left out" in `#useResult`. It returns to "to read" there if the load has nothing for
 *   this caller, and in `#awaitLoads` if the load is overdue.
 */
type KeyState =
  | { readonly _tag: "to read" }
  | { readonly _tag: "waiting"; readonly load: Load; readonly until: number }
  | { readonly _tag: "found"; readonly value: unknown }
  | { readonly _tag: "left out" }

export const TO_READ: KeyState = { _tag: "to read" }
export const LEFT_OUT_BY_LOADER: KeyState = { _tag: "left out" }

/** A key whose first read gave the caller no value. */
export interface WantedKey {
  readonly key: string
  state: KeyState
  /** How the lookup is counted. Undefined until a read has told whether the item is there. */
  lookup: LookupResult | undefined
  /** The cache has failed for this key, so it is loaded without a lease and not stored. */
  isUncached: boolean
  /** The token of an outdated item that the first read found. Deleting that lets processes share the load by a lease. */
  outdatedToken: CasToken | undefined
  /** The token that the caller first saw on this key. It waits for no other lease. */
  firstToken: CasToken | undefined
  /** How many of the loads that it joined were overdue, and how many ended without a value for it. */
  overdueLoads: number
  fruitlessLoads: number
}

export const newWantedKey = (key: string, firstRead: ReadResult): WantedKey => ({
  key,
  state: TO_READ,
  lookup: firstRead._tag === "Miss" || firstRead instanceof OutdatedItem ? "miss" : undefined,
  isUncached: false,
  outdatedToken: firstRead instanceof OutdatedItem ? firstRead.token : undefined,
  firstToken: undefined,
  overdueLoads: 0,
  fruitlessLoads: 0
})

export type Missed = readonly [wanted: WantedKey, miss: KeyMiss]

export const isOpen = ({ state }: WantedKey): boolean => state._tag === "to read" || state._tag === "waiting"
