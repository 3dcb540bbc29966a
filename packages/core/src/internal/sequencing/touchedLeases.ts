/** memcached gives a lease placeholder the TTL of a touch. The touch is told the old one, and that is put back here. */
import type { CasToken } from "../../CasToken.ts"
import type { Lifetime } from "../../Command.ts"
import { deleteOf } from "../backend/commands.ts"
import type { SendInternal } from "../connection/internalCall.ts"
import { MAX_RELATIVE_SECONDS } from "../protocol/exptime.ts"
import { isPlaceholder, type Placeholder } from "../protocol/protocol.ts"
import { BoundedMap } from "../support/boundedMap.ts"

/** For a lease whose own TTL is lost. It is `leaseTtl`'s default. */
const DEFAULT_LEASE_SECONDS = 30

const MAX_REMEMBERED = 20_000

const lifetimeOf = (seconds: number): Lifetime =>
  seconds === Infinity ? { _tag: "Forever" } : { _tag: "For", millis: seconds * 1000 }

export class TouchedLeases {
  readonly #send: SendInternal
  readonly #monotonicMillis: () => number
  /** Only the first touch of a placeholder is sure to see its own TTL, and not that of an earlier touch. */
  readonly #expiries = new BoundedMap<string, { readonly token: CasToken; readonly at: number }>(MAX_REMEMBERED)

  constructor(send: SendInternal, monotonicMillis: () => number) {
    this.#send = send
    this.#monotonicMillis = monotonicMillis
  }

  /** Notes what a touch has found in giving the key a TTL of `givenSeconds`. */
  note(key: string, { placeholder: token, ttl }: Placeholder, givenSeconds: number): void {
    if (this.#expiries.get(key)?.token === token) return
    // Another process may just have made the same touch.
    const isSuspect = ttl > MAX_RELATIVE_SECONDS || Math.abs(ttl - givenSeconds) <= 2
    const seconds = isSuspect ? Math.min(ttl, DEFAULT_LEASE_SECONDS) : ttl
    this.#expiries.set(key, { token, at: this.#monotonicMillis() + seconds * 1000 })
  }

  /** A touch takes no token. So this looks first, and undoes its own touch if an item came between all the same. */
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
