/** Attaches an item's CAS token to the error when a filter cannot decode it, so that the item can be replaced. */
import type { CasToken } from "../../CasToken.ts"
import * as MemcachedError from "../../MemcachedError.ts"

class Unreadable extends Error {
  readonly token: CasToken | undefined

  constructor(error: MemcachedError.MemcachedError, token: CasToken | undefined) {
    super(error.reason.message, { cause: error.reason.cause })
    this.token = token
  }
}

/** Attaches the token. A retryable error, such as a timeout, says nothing about the item and is returned unchanged. */
export const unreadable = (
  error: MemcachedError.MemcachedError,
  token: CasToken | undefined
): MemcachedError.MemcachedError =>
  error.isRetryable || token === undefined
    ? error
    : MemcachedError.make(error.reason._tag, error.reason.message, { cause: new Unreadable(error, token) })

/** The token that `unreadable` attached, if any. */
export const unreadableToken = ({ reason }: MemcachedError.MemcachedError): CasToken | undefined =>
  reason.cause instanceof Unreadable ? reason.cause.token : undefined
