/**
 * The wire protocols. They encode requests and parse replies, and do no I/O. A reply may arrive in any number of
 * chunks. Bytes that are not the expected reply throw a `ProtocolViolation`: a parser never guesses.
 *
 * - `meta.ts` (with `metaReplies.ts` and `metaFastPath.ts`), `text.ts` and `binary.ts` implement `Protocol`.
 * - `output.ts` is the write buffer. `input.ts` is the read buffer, with `line.ts` and `chunkText.ts`.
 * - `fault.ts` defines failures, and `errorLine.ts` maps the server's error lines to them.
 * - `exptime.ts` encodes expiry times, and `capabilities.ts` describes what a server supports.
 */
import * as Command from "../../Command.ts"
import type { Miss, Reply } from "../../Reply.ts"
import type { Found } from "../backend/answers.ts"
import type { Fault } from "./fault.ts"
import type { Input } from "./input.ts"
import type { Output } from "./output.ts"

/** An internal command, on meta only, that reads an item's CAS token and TTL without its value. */
export interface Peek {
  readonly _tag: "Peek"
  readonly key: string
  /** Also touches the item. The reply has the TTL from before the touch. */
  readonly lifetime?: Command.Lifetime | undefined
  /** On a miss, first creates a lease placeholder that expires at this Unix time. */
  readonly createsUntil?: number | undefined
}

/** The reply to a peek, touch or get-and-touch that found a lease placeholder. `ttl` is from before the command. */
export interface Placeholder extends Miss {
  readonly placeholder: NonNullable<Miss["placeholder"]>
  readonly ttl: number
}

export const isPlaceholder = (answer: { readonly _tag: string }): answer is Placeholder =>
  answer._tag === "Miss" && "ttl" in answer

/** A command as it is sent to one server. */
export type Request = Exclude<Command.Keyed | Command.Broadcast, { readonly _tag: "Locate" | "Scan" | "Health" }> | Peek

export const isWrite = (request: Request): boolean => request._tag !== "Peek" && Command.isWrite(request)

export const isIdempotent = (request: Request): boolean => request._tag === "Peek" || Command.isIdempotent(request)

/** A `set` of an item that has already expired, so that nobody can read it. */
export const expiredWrite = (key: string, value: string): Command.Store => ({
  _tag: "Store",
  key,
  value,
  flags: 0,
  lifetime: { _tag: "For", millis: 0 },
  mode: "set",
  token: undefined,
  returnToken: false
})

/** One connection's encoder and parser. Replies must be decoded in the order in which the requests were encoded. */
export interface Protocol {
  encode(request: Request, output: Output, nowMillis: () => number): void
  /**
   * Returns `undefined` if it needs more input. Throws a `ProtocolViolation` for bytes that do not answer the request.
   * With `acceptsText`, a hit's value may be returned as a string.
   */
  decode(request: Request, input: Input, acceptsText?: boolean): Reply | Found | Fault | undefined
}

/** Bounds the memory of a `stats` reply that never ends. */
export const MAX_STATS_BYTES = 16 * 1024 * 1024
