/** Shared instances of the replies that carry no data, and constructors for common errors. */
import * as Effect from "effect/Effect"
import type { CasToken } from "../../CasToken.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { CAS_DISABLED } from "../support/limits.ts"

export const miss: Reply.Miss = { _tag: "Miss", placeholder: undefined, leased: false }
export const stored: Reply.Stored = { _tag: "Stored", token: undefined }
export const exists: Reply.Exists = { _tag: "Exists", placeholder: undefined }
export const notFound: Reply.NotFound = { _tag: "NotFound" }
export const done: Reply.Done = { _tag: "Done" }

/** A server with CAS disabled returns 0, which is not a token. */
export const toToken = (value: bigint): CasToken | undefined =>
  value === 0n ? undefined : (value.toString() as CasToken)

export const closed = (server?: string): MemcachedError =>
  makeError("Closed", "The client's scope has closed.", { server })

export const noCas = (): MemcachedError => makeError("Unsupported", CAS_DISABLED)

/** Clears `mayHaveApplied` on a preparatory step's error, to report it for a command that was never sent. */
export const asUnsent = (error: MemcachedError): MemcachedError =>
  error.mayHaveApplied
    ? makeError(error.reason._tag, error.reason.message, { server: error.server, cause: error.reason.cause })
    : error

export const errorAsValue = <A>(call: Effect.Effect<A, MemcachedError>): Effect.Effect<A | MemcachedError> =>
  Effect.catch(call, Effect.succeed)
