import type { CasToken } from "../../CasToken.ts"
import { MemcachedError } from "../../MemcachedError.ts"

/**
 * The outcome of a read that found an item which cannot be used. A load replaces the item under its token. To all other
 * code it is an ordinary error, so it passes unchanged through filters and through a user's `Backend`.
 */
export class UnusableItem extends MemcachedError {
  readonly #token: CasToken | undefined

  constructor({ reason }: MemcachedError, token: CasToken | undefined) {
    super({ reason, mayHaveApplied: false, isRetryable: false })
    this.#token = token
  }

  /** Undefined if the read did not ask for it, or the server has none. */
  get token(): CasToken | undefined {
    return this.#token
  }
}

/** For an error from decoding an item. A retryable one, such as a timeout, says nothing about the item. */
export const unusable = (error: MemcachedError, token: CasToken | undefined): MemcachedError =>
  error.isRetryable ? error : new UnusableItem(error, token)
