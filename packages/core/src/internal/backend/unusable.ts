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

/** A readable item that is known to hold old data, as one with an invalidated tag does. The application sees a miss. */
export class OutdatedItem extends UnusableItem {}

/** For an error from decoding an item. A retryable one, such as a timeout, says nothing about the item. */
export const unusable = (error: MemcachedError, token: CasToken | undefined): MemcachedError =>
  error.isRetryable ? error : new UnusableItem(error, token)

/** Whether a read failed because of what the item holds. A user's `Backend` can say so with a `CodecError`. */
export const isAboutItem = (error: MemcachedError): boolean =>
  error instanceof UnusableItem || error.reason._tag === "CodecError"
