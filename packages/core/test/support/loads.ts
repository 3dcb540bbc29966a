/** What the tests of loads share. */
import { Backend, BaseClient } from "@effect-memcached/core"
import { Effect, Scheduler } from "effect"
import { TestClock } from "effect/testing"
import { settle } from "./fixtures.ts"

export const yieldingEvery = (steps, effect) => Effect.provideService(effect, Scheduler.MaxOpsBeforeYield, steps)
export const yields = (count) => Effect.replicateEffect(Effect.yieldNow, count, { discard: true })
export const passInSteps = (millis, times) =>
  Effect.replicateEffect(Effect.andThen(TestClock.adjust(millis), settle), times)
export const identities = (keys) => Effect.succeed(new Map(keys.map((key) => [key, key])))

/** Gives the result of a fiber that must have ended without the clock. */
export const ended = (fiber) => Effect.suspend(() => fiber.pollUnsafe() ?? Effect.die("The call has not ended."))

export const clientOn = (execute) =>
  Backend.withFilters({ execute }, { telemetry: false }, { digest: String, keysAreFinal: true }).pipe(
    Effect.flatMap(BaseClient.make),
    Effect.map((client) => client.withStrings)
  )

/** As on text and binary, where asking for a lease is a plain read. */
export const withoutLeases = (store) => (command) => {
  const plain = (each) => (each._tag === "Lease" ? { _tag: "Get", key: each.key } : each)
  return store.backend.execute(
    command._tag === "Batch" ? { ...command, commands: command.commands.map(plain) } : plain(command)
  )
}

/** Lets the clock move on, and background fibers run before and after. */
export const pass = (millis) => Effect.andThen(Effect.andThen(settle, TestClock.adjust(millis)), settle)

export const stale = (client, key, expiry?) => Effect.andThen(client.set(key, "old"), client.markStale(key, expiry))
