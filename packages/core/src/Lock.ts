/**
 * A lock between processes, held while an effect runs.
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Predicate from "effect/Predicate"
import type { Client, Expiry } from "./BaseClient.ts"
import { recordOf } from "./internal/backend/viewRecord.ts"
import { Claim, GONE, lost, OVERDUE } from "./internal/locks/claim.ts"
import { Waiter } from "./internal/locks/waiters.ts"
import { checkOptionNames, invalid } from "./internal/support/arguments.ts"
import { toFiniteMillis } from "./internal/support/callArguments.ts"
import { failCounted } from "./internal/support/metrics.ts"
import * as MemcachedError from "./MemcachedError.ts"

/** The options of `withLock`. */
export interface Options {
  /**
   * How long the lock lasts without a renewal, default 30 seconds. If its holder crashes, others wait at most this plus
   * 3 seconds.
   */
  readonly ttl?: Expiry["ttl"]
  /** How long to wait for another holder, default 10 seconds. `"0 seconds"` tries once. */
  readonly maxWait?: Expiry["ttl"]
}

const OPTIONS = ["ttl", "maxWait"]

const toSettings = (client: unknown, effect: unknown, options: Options) => {
  if (!Predicate.hasProperty(client, "checkAndSet")) return invalid("client", "a Client", client)
  if (!Effect.isEffect(effect)) return invalid("effect", "an Effect", effect)
  if (!Predicate.isObject(options)) return invalid("options", "an object", options)
  const misnamed = checkOptionNames(options, OPTIONS)
  if (misnamed !== undefined) return misnamed
  const { maxWait = "10 seconds", ttl = "30 seconds" } = options as Options
  const ttlMillis = toFiniteMillis("ttl", ttl, 1)
  const maxWaitMillis = toFiniteMillis("maxWait", maxWait, 0)
  if (typeof ttlMillis !== "number") return ttlMillis
  return typeof maxWaitMillis === "number" ? { ttlMillis, maxWaitMillis } : maxWaitMillis
}

/**
 * Runs the effect while holding the key as a lock. Fails with `Contended` if `maxWait` runs out, or if the lock is
 * lost, which interrupts the effect. It is not re-entrant, and an eviction or a server restart can let in a second
 * holder.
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

  const acquire = Effect.fnUntraced(function* (claim: Claim, waiter: Waiter) {
    // The add is uninterruptible, so that the claim knows whether there is anything to release.
    if (!(yield* waiter.tryUntilTaken(Effect.uninterruptible(claim.take()), settings.maxWaitMillis)))
      return yield* failCounted(MemcachedError.make("Contended", "Another holder kept the lock for all of `maxWait`."))
    if (claim.millisLeft <= 0) return yield* lost("taking it took longer than `ttl`")
  })

  // The renewing fiber outlives the race, so that an interrupted effect holds the lock while its finalizers run.
  const hold = (claim: Claim): Effect.Effect<A, E | MemcachedError.MemcachedError, R> =>
    Effect.acquireUseRelease(
      Effect.forkChild(claim.keep(), { startImmediately: true }),
      (renewing) => Effect.raceFirst(effect, Fiber.join(renewing)),
      Fiber.interrupt
    )

  return Effect.uninterruptibleMask(
    Effect.fnUntraced(function* (restore) {
      const clock = yield* Clock.Clock
      const claim = new Claim(client, key, settings.ttlMillis, clock)
      const waiter = new Waiter(recordOf(client, "store")?.keyspace, key, clock)
      const exit = yield* Effect.exit(restore(Effect.andThen(acquire(claim, waiter), hold(claim))))
      const endedInTime = claim.millisLeft > 0
      waiter.beforeRelease()
      const release = Effect.result(claim.mayHold ? claim.release() : Effect.succeed(false))
      const released = yield* Effect.ensuring(
        release,
        Effect.sync(() => waiter.leave())
      )
      if (released._tag === "Failure")
        yield* Effect.logWarning(`A lock could not be released, and will expire. ${released.failure.message}`)
      if (Exit.isFailure(exit)) return yield* exit
      // The lock may have been lost since the last renewal, or while the effect blocked the event loop.
      if (released._tag === "Success") return released.success ? exit.value : yield* lost(GONE)
      return endedInTime ? exit.value : yield* lost(OVERDUE, released.failure)
    })
  )
}
