/**
 * The wire formats: meta, text and binary. They turn requests into bytes and bytes into replies, and do no I/O. A parser
 * may be given a reply in any pieces. It never guesses: bytes that are not the reply that is due are a `ProtocolViolation`.
 */
import * as Command from "../../Command.ts"
import type { Miss, Reply } from "../../Reply.ts"
import type { Found } from "../backend/answers.ts"
import type { Fault } from "./fault.ts"
import type { Input } from "./input.ts"
import type { Output } from "./output.ts"

/** The client's own question, on meta only: what stands under a key? A hit has the token and the TTL, but no bytes. */
export interface Peek {
  readonly _tag: "Peek"
  readonly key: string
  /** Given to the item after its TTL has been told. */
  readonly lifetime?: Command.Lifetime | undefined
  /** On a miss, first makes a placeholder that ends at this Unix time. */
  readonly createsUntil?: number | undefined
}

/** How a look, a touch or a get-and-touch finds a lease placeholder. `ttl` is what it had before the command. */
export interface Placeholder extends Miss {
  readonly placeholder: NonNullable<Miss["placeholder"]>
  readonly ttl: number
}

export const isPlaceholder = (answer: { readonly _tag: string }): answer is Placeholder =>
  answer._tag === "Miss" && "ttl" in answer

/** What goes to one server. */
export type Request = Exclude<Command.Keyed | Command.Broadcast, { readonly _tag: "Locate" | "Scan" | "Health" }> | Peek

export const isWrite = (request: Request): boolean => request._tag !== "Peek" && Command.isWrite(request)

export const isIdempotent = (request: Request): boolean => request._tag === "Peek" || Command.isIdempotent(request)

/** One connection's wire format. It does no I/O, and expects replies in the order of the requests. */
export interface Protocol {
  encode(request: Request, output: Output, nowMillis: () => number): void
  /** Gives `undefined` when the input ran out first. Throws a `ProtocolViolation` for bytes that do not answer the request. */
  decode(request: Request, input: Input, acceptsText?: boolean): Reply | Found | Fault | undefined
}

/** Bounds the memory of a `stats` reply that never ends. */
export const MAX_STATS_BYTES = 16 * 1024 * 1024
