/**
 * The wire formats: meta, text and binary. They turn requests into bytes and bytes into replies, and do no I/O. A parser
 * may be given a reply in any pieces. It never guesses: bytes that are not the reply that is due are a `Violation`.
 */
import type * as Command from "../../Command.ts"
import type { Reply } from "../../Reply.ts"
import type { Found } from "../backend/answers.ts"
import type { Fault } from "./fault.ts"
import type { Input } from "./input.ts"
import type { Output } from "./output.ts"

/** A command that goes to one server. */
export type Request = Exclude<Command.Keyed | Command.Broadcast, { readonly _tag: "Locate" | "Scan" | "Health" }>

/** One connection's wire format. It does no I/O, and expects replies in the order of the requests. */
export interface Protocol {
  encode(request: Request, output: Output, nowMillis: () => number): void
  /** Gives `undefined` when the input ran out first. Throws a `Violation` for bytes that do not answer the request. */
  decode(request: Request, input: Input, acceptsText?: boolean): Reply | Found | Fault | undefined
}

/** Bounds the memory of a `stats` reply that never ends. */
export const MAX_STATS_BYTES = 16 * 1024 * 1024
