import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { MemcachedError } from "../MemcachedError.ts"
import * as MemcachedMetrics from "../MemcachedMetrics.ts"

/**
 * Gives the update function of a metric's series. `updateUnsafe` looks the series up every time, which for the three
 * metrics of a call would cost a tenth of its time.
 */
export const bind = (
  metric: Metric.Metric<number, unknown>,
  context: Context.Context<never>
): ((input: number) => void) => {
  // Only the registry knows the series' key, so an empty one is asked.
  const probe: Metric.MetricRegistry = new Map()
  metric.valueUnsafe(Context.add(context, Metric.MetricRegistry, probe))
  metric.valueUnsafe(context)
  const [key] = probe.keys()
  const { hooks } = Context.get(context, Metric.MetricRegistry).get(key!)!
  return (input) => hooks.update(input, context)
}

export const countError = (error: MemcachedError, context: Context.Context<never>): void =>
  Metric.withAttributes(MemcachedMetrics.errors, { reason: error.reason._tag }).updateUnsafe(1, context)

/** Counts an error that arose above the backend, where the telemetry filter cannot see it. */
export const recordError = (error: MemcachedError): Effect.Effect<void> =>
  Effect.withFiber((fiber) => Effect.sync(() => countError(error, fiber.context)))

export const failCounted = (error: MemcachedError): Effect.Effect<never, MemcachedError> =>
  Effect.andThen(recordError(error), Effect.fail(error))
