import type * as Brand from "effect/Brand"
import * as Option from "effect/Option"

/**
 * The version of one item on one server. It is a 64-bit number as a decimal string, so it survives JSON and headers.
 */
export type CasToken = string & Brand.Brand<"CasToken">

const MAX_TOKEN = "18446744073709551615"

/** Tells whether a value is a token. `"0"` is not, because some commands read it as "do not check". */
export const isCasToken = (u: unknown): u is CasToken =>
  typeof u === "string" && /^[1-9]\d{0,19}$/.test(u) && (u.length < MAX_TOKEN.length || u <= MAX_TOKEN)

/** Parses a token that was passed around as text, such as an ETag without its quotes. `None` if it is not valid. */
export const fromString = (text: string): Option.Option<CasToken> => Option.liftPredicate(text, isCasToken)
