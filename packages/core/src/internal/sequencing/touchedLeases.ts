/**
 * memcached applies a touch to a lease placeholder too, which changes how long the lease lasts. The touch's reply has
 * the old TTL, and this file restores it.
 */
import type { CasToken } from "../../CasToken.ts"
import type { Lifetime } from "../../Command.ts"
import { deleteOf } from "../backend/commands.ts"
import type { SendInternal } from "../connection/internalCall.ts"
import { MAX_RELATIVE_SECONDS } from "../protocol/exptime.ts"
import { isPlaceholder, type Placeholder } from "../protocol/protocol.ts"
import { BoundedMap } from "../support/boundedMap.ts"

/** The default `leaseTtl`, for a lease whose original TTL is unknown. */
const DEFAULT_LEASE_SECONDS = 30

const MAX_REMEMBERED = 20_000

const lifetimeOf = (seconds: number): Lifetime =>
  seconds === Infinity ? { _tag: "Forever" } : { _tag: "For", millis: seconds * 1000 }

export class TouchedLeases {
  readonly #send: SendInternal
  readonly #monotonicMillis: () => number
  /** Each placeholder's original expiry. Only the first touch sees it: later ones may see an earlier touch's TTL. */
  readonly #expiries = new BoundedMap<string, { readonly token: CasToken; readonly at: number }>(MAX_REMEMBERED)

  constructor(send: SendInternal, monotonicMillis: () => number) {
    this.#send = send
    this.#monotonicMillis = monotonicMillis
  }

  /** Records the placeholder that a touch found. `givenSeconds` is the TTL that the touch set. */
  note(key: string, { placeholder: token, ttl }: Placeholder, givenSeconds: number): void {
    if (this.#expiries.get(key)?.token === token) return
    // `ttl` is from before this touch. If it is very long or matches ours, another process has probably touched it too.
    const isSuspect = ttl > MAX_RELATIVE_SECONDS || Math.abs(ttl - givenSeconds) <= 2
    const seconds = isSuspect ? Math.min(ttl, DEFAULT_LEASE_SECONDS) : ttl
    this.#expiries.set(key, { token, at: this.#monotonicMillis() + seconds * 1000 })
  }

  /**
   * A touch cannot take a CAS token. So this peeks to check that the placeholder is still there, and then touches it
   * (a peek with a `lifetime`). If another item replaced it in between, that item's TTL is put back.
   */
  restore(key: string, done: () => void): void {
    this.#send({ _tag: "Peek", key }, (found) => {
      if (!isPlaceholder(found)) return done()
      const expiry = this.#expiries.get(key)
      if (expiry?.token !== found.placeholder) return done()
      const seconds = Math.ceil((expiry.at - this.#monotonicMillis()) / 1000)
      if (seconds <= 0) return this.#send(deleteOf(key, expiry.token), done)
      this.#send({ _tag: "Peek", key, lifetime: lifetimeOf(seconds) }, (touched) => {
        const isOther = touched._tag === "Hit" || (isPlaceholder(touched) && touched.placeholder !== expiry.token)
        if (!isOther || touched.ttl === undefined) return done()
        this.#send({ _tag: "Peek", key, lifetime: lifetimeOf(touched.ttl) }, done)
      })
    })
  }
}
