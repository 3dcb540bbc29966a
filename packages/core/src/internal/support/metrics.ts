import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { MemcachedError } from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"

export const countError = (error: MemcachedError, context: Context.Context<never>): void =>
  Metric.withAttributes(MemcachedMetrics.errors, { reason: error.reason._tag }).updateUnsafe(1, context)

/** Counts an error raised in a client method, which the telemetry filter below it never sees. */
export const recordError = (error: MemcachedError): Effect.Effect<void> =>
  Effect.withFiber((fiber) => Effect.sync(() => countError(error, fiber.context)))

export const failCounted = (error: MemcachedError): Effect.Effect<never, MemcachedError> =>
  Effect.andThen(recordError(error), Effect.fail(error))
