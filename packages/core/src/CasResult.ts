import * as Data from "effect/Data"
import type * as Option from "effect/Option"
import type { CasToken } from "./CasToken.ts"

/** How a conditional write ended. None of the three is an error. */
export type CasResult = Data.TaggedEnum<{
  Stored: { readonly token: Option.Option<CasToken> }
  Exists: {}
  NotFound: {}
}>

const constructors = Data.taggedEnum<CasResult>()

/** The value was written. `token` is the item's new token; it is `None` on the text protocol. */
export const Stored = constructors.Stored

/** Nothing was written, because the item has another token, or exists when it was required to be absent. */
export const Exists = constructors.Exists

/** Nothing was written, because there was no item to replace. */
export const NotFound = constructors.NotFound

/** Handles each of the three cases. */
export const match = constructors.$match

/** Narrows to `Stored`. */
export const isStored = constructors.$is("Stored")

/** Narrows to `Exists`. */
export const isExists = constructors.$is("Exists")

/** Narrows to `NotFound`. */
export const isNotFound = constructors.$is("NotFound")

/** True for `Stored`: Finagle's boolean view of a CAS. */
export const replaced = (self: CasResult): boolean => self._tag === "Stored"
