import type * as Command from "../../Command.ts"
import type { Hit, Reply } from "../../Reply.ts"
import type { Fault } from "./fault.ts"
import type { Input } from "./input.ts"
import type { Output } from "./output.ts"

/** A command that goes to one server. */
export type Request = Exclude<Command.Keyed | Command.Broadcast, { readonly _tag: "Locate" | "Health" }>

/** A read whose caller wants text. A protocol may answer it with a `TextHit`, which spares a copy of the bytes. */
export interface GetText extends Command.Get {
  readonly asText: true
}

/** A hit whose `value` is empty, because `text` stands for it. */
export interface TextHit extends Hit {
  readonly text: string
}

/** One connection's wire format. It does no I/O, and expects replies in the order of the requests. */
export interface Protocol {
  encode(request: Request, output: Output, nowMillis: () => number): void
  /** Gives `undefined` when the input ran out first. Throws a `Violation` for bytes that do not answer the request. */
  decode(request: Request, input: Input): Reply | Fault | undefined
}

/** Bounds the memory of a `stats` reply that never ends. */
export const MAX_STATS_BYTES = 16 * 1024 * 1024
