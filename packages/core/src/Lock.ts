/**
 * A lock between processes. Its item names the holder, and only the holder that it names renews or removes it.
 *
 * The holder trusts the lock for `ttl` from the moment at which it sent the last write that was acknowledged. The item
 * lives longer than that, so the holder is interrupted before anybody else can come in.
 */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import type { Client, Expiry } from "./BaseClient.ts"
import type { CasToken } from "./CasToken.ts"
import type { Codec } from "./Codec.ts"
import { invalid } from "./internal/support/arguments.ts"
import { toLifetime } from "./internal/support/callArguments.ts"
import { failCounted } from "./internal/support/metrics.ts"
import { monotonicMillis } from "./internal/support/time.ts"
import * as MemcachedError from "./MemcachedError.ts"

/** The options of `withLock`. */
export interface Options {
  /** How long the lock lasts without a renewal, default 30 seconds. After a crash, others wait this and 3 seconds at most. */
  readonly ttl?: Expiry["ttl"]
  /** How long to wait for another holder, default 10 seconds. Zero tries once. */
  readonly maxWait?: Expiry["ttl"]
}

type Failure = MemcachedError.MemcachedError

/** Names the stored format. */
const HOLDER_PREFIX = "lock1:"

/** The server's clock ticks in whole seconds and now and then skips one, so an item can go this much early. */
const SERVER_CLOCK_MILLIS = 2000

const FIRST_POLL_MILLIS = 5
const LONGEST_POLL_MILLIS = 100
const CAS_ATTEMPTS = 3

// Whatever bytes stand under the key are somebody else's lock, not an error.
const decoder = new TextDecoder()
const holders: Codec<string> = { encode: (holder) => holder, decode: (bytes) => decoder.decode(bytes) }

// Not retryable, as the effect may have done some or all of its work.
const lost = (why: string, cause?: Failure): Effect.Effect<never, Failure> =>
  failCounted(
    new MemcachedError.MemcachedError({
      reason: new MemcachedError.Contended({ message: `The lock was lost: ${why}.`, ...(cause && { cause }) }),
      mayHaveApplied: false,
      isRetryable: false
    })
  )
const TAKEN = "its item was evicted, deleted or overwritten"
const OVERDUE = "it could not be renewed within `ttl`"

/** One caller's claim to a key. */
class Claim {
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

  constructor(client: Client<string>, key: string, ttlMillis: number, clock: Clock.Clock) {
    this.#client = client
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

const toMillis = (name: "ttl" | "maxWait", input: Expiry["ttl"], least: number): number | Failure => {
  const given = toLifetime({ ttl: input })
  return given?._tag === "For" && given.millis >= least
    ? given.millis
    : invalid(name, `a ${least > 0 ? "positive, " : ""}finite duration with a unit, such as "5 seconds"`, input)
}

const toSettings = (client: unknown, effect: unknown, options: Options) => {
  if (!Predicate.hasProperty(client, "checkAndSet")) return invalid("client", "a Client", client)
  if (!Effect.isEffect(effect)) return invalid("effect", "an Effect", effect)
  if (!Predicate.isObject(options) || Object.keys(options).some((name) => name !== "ttl" && name !== "maxWait"))
    return invalid("options", "an object with no more than `ttl` and `maxWait`", options)
  const { maxWait = "10 seconds", ttl = "30 seconds" } = options as Options
  const ttlMillis = toMillis("ttl", ttl, 1)
  const maxWaitMillis = toMillis("maxWait", maxWait, 0)
  if (typeof ttlMillis !== "number") return ttlMillis
  return typeof maxWaitMillis === "number" ? { ttlMillis, maxWaitMillis } : maxWaitMillis
}

/**
 * Runs the effect while holding the key as a lock. `Contended` if `maxWait` runs out, or if the lock is lost, which
 * interrupts the effect. It is not re-entrant, and an eviction or a restart of the server can admit a second holder.
 *
 * @example
 * ```ts
 * const rebuilt = Lock.withLock(client, "lock:index", rebuildIndex, { maxWait: "1 minute" })
 * ```
 */
export const withLock = <V, A, E, R>(
  client: Client<V>,
  key: string,
  effect: Effect.Effect<A, E, R>,
  options: Options = {}
): Effect.Effect<A, E | MemcachedError.MemcachedError, R> => {
  const settings = toSettings(client, effect, options)
  if ("_tag" in settings) return failCounted(settings)

  const acquire = Effect.fnUntraced(function* (claim: Claim, clock: Clock.Clock) {
    const waitUntil = monotonicMillis(clock) + settings.maxWaitMillis
    // An add is seen to its end, so that the claim knows whether there is anything to release.
    for (let pause = FIRST_POLL_MILLIS; !(yield* Effect.uninterruptible(claim.take())); pause *= 2) {
      const left = waitUntil - monotonicMillis(clock)
      if (left <= 0)
        return yield* failCounted(
          MemcachedError.make("Contended", "Another holder kept the lock for all of `maxWait`.")
        )
      yield* Effect.sleep(Math.min(pause, LONGEST_POLL_MILLIS, Math.ceil(left)))
    }
    if (claim.millisLeft <= 0) return yield* lost("taking it took longer than `ttl`")
  })

  // The keeper outlives the race, so that an interrupted effect still holds the lock while its finalizers run.
  const hold = (claim: Claim): Effect.Effect<A, E | Failure, R> =>
    Effect.acquireUseRelease(
      Effect.forkChild(claim.keep(), { startImmediately: true }),
      (keeper) => Effect.raceFirst(effect, Fiber.join(keeper)),
      Fiber.interrupt
    )

  return Effect.uninterruptibleMask(
    Effect.fnUntraced(function* (restore) {
      const clock = yield* Clock.Clock
      const claim = new Claim(client.adapt(holders), key, settings.ttlMillis, clock)
      const exit = yield* Effect.exit(restore(Effect.andThen(acquire(claim, clock), hold(claim))))
      if (!claim.mayHold) return yield* exit
      const endedInTime = claim.millisLeft > 0
      const released = yield* Effect.result(claim.release())
      if (released._tag === "Failure")
        yield* Effect.logWarning(`A lock could not be released, and will expire. ${released.failure.message}`)
      if (Exit.isFailure(exit)) return yield* exit
      // The lock may have gone since the last renewal, or while the effect held the event loop.
      if (released._tag === "Success") return released.success ? exit.value : yield* lost(TAKEN)
      return endedInTime ? exit.value : yield* lost(OVERDUE, released.failure)
    })
  )
}
