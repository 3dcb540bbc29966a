import type { CasToken } from "../../CasToken.ts"
import * as MemcachedError from "../../MemcachedError.ts"

/** The cause of an error about an item that a filter cannot read. The token lets a load replace that very item. */
export class Unreadable extends Error {
  readonly token: CasToken | undefined

  constructor(error: MemcachedError.MemcachedError, token: CasToken | undefined) {
    super(error.reason.message, { cause: error.reason.cause })
    this.token = token
  }
}

/** Marks an error as being about the item that was read. One that may pass, such as a timeout, is not. */
export const unreadable = (
  error: MemcachedError.MemcachedError,
  token: CasToken | undefined
): MemcachedError.MemcachedError =>
  error.isRetryable || token === undefined
    ? error
    : MemcachedError.make(error.reason._tag, error.reason.message, { cause: new Unreadable(error, token) })

/** The token of the item that an error says cannot be read. */
export const unreadableToken = ({ reason }: MemcachedError.MemcachedError): CasToken | undefined =>
  reason.cause instanceof Unreadable ? reason.cause.token : undefined
