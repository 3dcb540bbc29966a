/**
 * A lock between processes. Its item names the holder, and only the holder that it names renews or removes it.
 *
 * The holder trusts the lock for `ttl` from the moment at which it sent the last write that was acknowledged. The item
 * lives longer than that, so the holder is interrupted before anybody else can come in.
 */
import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Client, Expiry } from "../../BaseClient.ts"
import type { CasToken } from "../../CasToken.ts"
import type { Codec } from "../../Codec.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { failCounted } from "../support/metrics.ts"
import { monotonicMillis } from "../support/time.ts"

type Failure = MemcachedError.MemcachedError

/** Names the stored format. */
const HOLDER_PREFIX = "lock1:"

/** The server's clock ticks in whole seconds and now and then skips one, so an item can go this much early. */
const SERVER_CLOCK_MILLIS = 2000

const CAS_ATTEMPTS = 3

// Whatever bytes stand under the key are somebody else's lock, not an error.
const decoder = new TextDecoder()
const holders: Codec<string> = { encode: (holder) => holder, decode: (bytes) => decoder.decode(bytes) }

// Not retryable, as the effect may have done some or all of its work.
export const lost = (why: string, cause?: Failure): Effect.Effect<never, Failure> =>
  failCounted(
    new MemcachedError.MemcachedError({
      reason: new MemcachedError.Contended({ message: `The lock was lost: ${why}.`, ...(cause && { cause }) }),
      mayHaveApplied: false,
      isRetryable: false
    })
  )
export const TAKEN = "its item was evicted, deleted or overwritten"
export const OVERDUE = "it could not be renewed within `ttl`"

/** One caller's claim to a key. */
export class Claim {
  /** Whether a write of this claim may have reached the server. */
  mayHold = false
  readonly #client: Client<string>
  readonly #key: string
  readonly #ttlMillis: number
  readonly #expiry: Expiry
  readonly #clock: Clock.Clock
  readonly #holder = HOLDER_PREFIX + crypto.randomUUID()
  #trustedUntil = -Infinity
  #lastFault: Failure | undefined

  constructor(client: Pick<Client<unknown>, "adapt">, key: string, ttlMillis: number, clock: Clock.Clock) {
    this.#client = client.adapt(holders)
    this.#key = key
    this.#ttlMillis = ttlMillis
    this.#expiry = { ttl: Duration.millis(ttlMillis + SERVER_CLOCK_MILLIS) }
    this.#clock = clock
  }

  get millisLeft(): number {
    return this.#trustedUntil - monotonicMillis(this.#clock)
  }

  /** False if somebody else holds the lock. */
  take(): Effect.Effect<boolean, Failure> {
    return Effect.gen({ self: this }, function* () {
      const sentAt = monotonicMillis(this.#clock)
      const added = yield* Effect.result(
        this.#client.store(this.#key, this.#holder, { ...this.#expiry, when: "absent" })
      )
      if (added._tag === "Failure") {
        this.mayHold ||= added.failure.mayHaveApplied
        // The reply was lost, but the item tells whether the add got through.
        const isHeld = added.failure.mayHaveApplied && (yield* Effect.orElseSucceed(this.#renew(), () => false))
        return isHeld || (yield* added.failure)
      }
      if (added.success._tag !== "Stored") return false
      this.mayHold = true
      this.#trustedUntil = sentAt + this.#ttlMillis
      // Without a token the server may have CAS disabled, which must show before the effect starts.
      return (Option.isSome(added.success.token) && this.millisLeft > 0) || (yield* this.#renew())
    })
  }

  /** Renews the lock for as long as it can, and then fails. */
  keep(): Effect.Effect<never, Failure> {
    const renewals = Effect.gen({ self: this }, function* () {
      while (true) {
        // A third of the way in, and after a fault at every tenth.
        yield* Effect.sleep(Math.max(this.millisLeft - (this.#ttlMillis * 2) / 3, this.#ttlMillis / 10))
        const renewed = yield* Effect.result(this.#renew())
        this.#lastFault = renewed._tag === "Failure" ? renewed.failure : undefined
        if (renewed._tag === "Success" && !renewed.success) return yield* lost(TAKEN)
      }
    })
    // Apart from the renewals, since one of those may hang for the client's whole timeout.
    const deadline = Effect.gen({ self: this }, function* () {
      while (this.millisLeft > 0) yield* Effect.sleep(Math.ceil(this.millisLeft))
      return yield* lost(OVERDUE, this.#lastFault)
    })
    return Effect.raceFirst(renewals, deadline)
  }

  /** False if the item was not this claim's. */
  release(): Effect.Effect<boolean, Failure> {
    return this.#ifOwn((token) => this.#client.checkAndDelete(this.#key, token))
  }

  #renew(): Effect.Effect<boolean, Failure> {
    return this.#ifOwn((token) => {
      const sentAt = monotonicMillis(this.#clock)
      return Effect.map(this.#client.checkAndSet(this.#key, this.#holder, token, this.#expiry), ({ _tag }) => {
        if (_tag === "Stored") this.#trustedUntil = sentAt + this.#ttlMillis
        return _tag
      })
    })
  }

  /** The token is read anew each time: text gives none for a write, and a write whose reply was lost has changed it. */
  #ifOwn(
    write: (token: CasToken) => Effect.Effect<"Stored" | "Deleted" | "Exists" | "NotFound", Failure>
  ): Effect.Effect<boolean, Failure> {
    return Effect.gen({ self: this }, function* () {
      for (let attempt = 0; attempt < CAS_ATTEMPTS; attempt++) {
        const item = yield* this.#client.gets(this.#key)
        if (Option.isNone(item) || item.value.value !== this.#holder) return false
        // `Exists` can be the work of this claim's own earlier renewal, arriving late.
        const outcome = yield* write(item.value.token)
        if (outcome !== "Exists") return outcome !== "NotFound"
      }
      return false
    })
  }
}
