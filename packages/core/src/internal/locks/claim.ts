/**
 * A lock between processes. Its item holds a random id of the holder, and only that holder renews or deletes it.
 *
 * The holder trusts the lock for `ttl` from when it sent the last acknowledged write. The item lives longer than that,
 * so the holder is interrupted before anybody else can take the lock.
 *
 * This file has the commands. `waiters.ts` decides when a waiting caller tries again, and `Lock.ts` combines the two.
 */
import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Client, Expiry } from "../../BaseClient.ts"
import type { CasToken } from "../../CasToken.ts"
import type { Codec } from "../../Codec.ts"
import { Contended, MemcachedError } from "../../MemcachedError.ts"
import { failCounted } from "../support/metrics.ts"
import { monotonicMillis } from "../support/time.ts"

/** Identifies the version of the stored format. */
const HOLDER_PREFIX = "lock1:"

/** The server's clock ticks in whole seconds and sometimes skips one, so an item can expire this much early. */
const SERVER_CLOCK_MILLIS = 2000

const CAS_ATTEMPTS = 3

// Decoding never fails: any other bytes under the key count as somebody else's lock.
const decoder = new TextDecoder()
const holderCodec: Codec<string> = { encode: (holder) => holder, decode: (bytes) => decoder.decode(bytes) }

// Not retryable, as the effect may have done some or all of its work.
export const lost = (why: string, cause?: MemcachedError): Effect.Effect<never, MemcachedError> =>
  failCounted(
    new MemcachedError({
      reason: new Contended({ message: `The lock was lost: ${why}.`, ...(cause && { cause }) }),
      mayHaveApplied: false,
      isRetryable: false
    })
  )
export const GONE = "its item was evicted, deleted or overwritten"
export const OVERDUE = "it could not be renewed within `ttl`"

/** One caller's use of a lock: taking, renewing and releasing it. */
export class Claim {
  /** Whether a write of this claim may have been applied, so that there may be a lock to release. */
  mayHold = false
  readonly #client: Client<string>
  readonly #key: string
  readonly #ttlMillis: number
  readonly #expiry: Expiry
  readonly #clock: Clock.Clock
  readonly #holder = HOLDER_PREFIX + crypto.randomUUID()
  #trustedUntil = -Infinity
  #lastError: MemcachedError | undefined

  constructor(client: Pick<Client<unknown>, "adapt">, key: string, ttlMillis: number, clock: Clock.Clock) {
    this.#client = client.adapt(holderCodec)
    this.#key = key
    this.#ttlMillis = ttlMillis
    this.#expiry = { ttl: Duration.millis(ttlMillis + SERVER_CLOCK_MILLIS) }
    this.#clock = clock
  }

  get millisLeft(): number {
    return this.#trustedUntil - monotonicMillis(this.#clock)
  }

  /** False if somebody else holds the lock. */
  take(): Effect.Effect<boolean, MemcachedError> {
    return Effect.gen({ self: this }, function* () {
      const sentAt = monotonicMillis(this.#clock)
      const added = yield* Effect.result(
        this.#client.store(this.#key, this.#holder, { ...this.#expiry, when: "absent" })
      )
      if (added._tag === "Failure") {
        this.mayHold ||= added.failure.mayHaveApplied
        // The reply was lost. A renewal succeeds only if the add was applied.
        if (added.failure.mayHaveApplied && (yield* Effect.orElseSucceed(this.#renew(), () => false))) return true
        return yield* added.failure
      }
      if (added.success._tag !== "Stored") return false
      this.mayHold = true
      this.#trustedUntil = sentAt + this.#ttlMillis
      if (Option.isSome(added.success.token) && this.millisLeft > 0) return true
      // Renewing now extends a lock whose add was slow, and shows a server without CAS before the effect begins.
      return yield* this.#renew()
    })
  }

  /** Renews the lock for as long as it can, and then fails. */
  keep(): Effect.Effect<never, MemcachedError> {
    const renewals = Effect.gen({ self: this }, function* () {
      while (true) {
        // Renew when two thirds of `ttl` are left. After an error less is left, so retry every tenth of `ttl`.
        yield* Effect.sleep(Math.max(this.millisLeft - (this.#ttlMillis * 2) / 3, this.#ttlMillis / 10))
        const renewed = yield* Effect.result(this.#renew())
        this.#lastError = renewed._tag === "Failure" ? renewed.failure : undefined
        if (renewed._tag === "Success" && !renewed.success) return yield* lost(GONE)
      }
    })
    // Runs beside the renewals, since one of those may hang for the client's whole timeout.
    const deadline = Effect.gen({ self: this }, function* () {
      while (this.millisLeft > 0) yield* Effect.sleep(Math.ceil(this.millisLeft))
      return yield* lost(OVERDUE, this.#lastError)
    })
    return Effect.raceFirst(renewals, deadline)
  }

  /** False if the item was not this claim's. */
  release(): Effect.Effect<boolean, MemcachedError> {
    return this.#ifOwn((token) => this.#client.checkAndDelete(this.#key, token))
  }

  #renew(): Effect.Effect<boolean, MemcachedError> {
    return this.#ifOwn((token) => {
      const sentAt = monotonicMillis(this.#clock)
      return Effect.map(this.#client.checkAndSet(this.#key, this.#holder, token, this.#expiry), ({ _tag }) => {
        if (_tag === "Stored") this.#trustedUntil = sentAt + this.#ttlMillis
        return _tag
      })
    })
  }

  /**
   * Writes by CAS if the item is still this claim's. The token is read each time, because the text protocol returns
   * none for a write, and a write whose reply was lost may have changed it.
   */
  #ifOwn(
    write: (token: CasToken) => Effect.Effect<"Stored" | "Deleted" | "Exists" | "NotFound", MemcachedError>
  ): Effect.Effect<boolean, MemcachedError> {
    return Effect.gen({ self: this }, function* () {
      for (let attempt = 0; attempt < CAS_ATTEMPTS; attempt++) {
        const item = yield* this.#client.gets(this.#key)
        if (Option.isNone(item) || item.value.value !== this.#holder) return false
        // `Exists` may be caused by this claim's own earlier renewal arriving late, so try again.
        const outcome = yield* write(item.value.token)
        if (outcome !== "Exists") return outcome !== "NotFound"
      }
      return false
    })
  }
}
