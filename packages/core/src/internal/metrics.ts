import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { MemcachedError } from "../MemcachedError.ts"
import * as MemcachedMetrics from "../MemcachedMetrics.ts"

/** Gives the update function of a metric's series in a context. */
export const bind =
  (metric: Metric.Metric<number, unknown>, context: Context<never>) =>
  (input: number): void =>
    metric.updateUnsafe(input, context)

export const countError = (error: MemcachedError, context: Context<never>): void =>
  Metric.withAttributes(MemcachedMetrics.errors, { reason: error.reason._tag }).updateUnsafe(1, context)

/** Counts an error that arose above the backend, where the telemetry filter cannot see it. */
export const recordError = (error: MemcachedError): Effect.Effect<void> =>
  Effect.withFiber((fiber) => Effect.sync(() => countError(error, fiber.context)))

export const failCounted = (error: MemcachedError): Effect.Effect<never, MemcachedError> =>
  Effect.andThen(recordError(error), Effect.fail(error))
