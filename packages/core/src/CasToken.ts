import type * as Brand from "effect/Brand"
import * as Option from "effect/Option"

/** The version of one item on one server: a decimal u64, so that it survives JSON and HTTP headers. */
export type CasToken = string & Brand.Brand<"CasToken">

const LARGEST = "18446744073709551615"

/** Tells whether a value is a token. `"0"` is not one: some commands read it as "do not check". */
export const isCasToken = (u: unknown): u is CasToken =>
  typeof u === "string" && /^[1-9]\d{0,19}$/.test(u) && (u.length < LARGEST.length || u <= LARGEST)

/** Checks a token that has travelled as text, such as an ETag without its quotes. */
export const fromString = (text: string): Option.Option<CasToken> => Option.liftPredicate(text, isCasToken)
