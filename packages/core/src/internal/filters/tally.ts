import * as Context from "effect/Context"
import { constVoid } from "effect/Function"
import * as Metric from "effect/Metric"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type { Observer } from "../backend/call.ts"
import type { Outcome } from "../backend/replies.ts"
import { countError } from "../support/metrics.ts"

// Clients with the same registry and attributes share their series, and so their tally.
const tallies = new WeakMap<Metric.MetricRegistry, Map<string, Tally>>()

/**
 * The per-command metrics as plain numbers, which the registry reads when it is asked. Updating Effect's metrics on
 * every call would cost an eighth of the throughput.
 */
export class Tally implements Observer {
  calls = 0
  conflicts = 0
  #hits = 0
  #misses = 0
  readonly #context: Context.Context<never>
  readonly #latency: { buckets: Array<[number, number]>; count: number; min: number; max: number; sum: number }
  /** Replies that come together have taken the same time, and enter the histogram together. */
  #runMillis = 0
  #runLength = 0

  static of(context: Context.Context<never>): Tally {
    const registry = Context.get(context, Metric.MetricRegistry)
    const attributes = JSON.stringify(Object.entries(Context.get(context, Metric.CurrentMetricAttributes)).toSorted())
    const known = tallies.get(registry) ?? new Map<string, Tally>()
    const tally = known.get(attributes) ?? new Tally(context)
    tallies.set(registry, known.set(attributes, tally))
    tally.#register()
    return tally
  }

  private constructor(context: Context.Context<never>) {
    // Only what the metrics need, as a tally outlives its clients.
    this.#context = Context.make(Metric.MetricRegistry, Context.get(context, Metric.MetricRegistry)).pipe(
      Context.add(Metric.CurrentMetricAttributes, Context.get(context, Metric.CurrentMetricAttributes))
    )
    const empty = MemcachedMetrics.latency.valueUnsafe(Context.make(Metric.MetricRegistry, new Map()))
    this.#latency = { ...empty, buckets: empty.buckets.map(([bound]) => [bound, 0]) }
  }

  observe(outcome: Outcome, elapsedMillis: number): void {
    this.time(elapsedMillis)
    this.count(outcome)
  }

  count(outcome: Outcome): void {
    if (outcome._tag === "Hit" || outcome._tag === "Versioned") this.#hits++
    else if (outcome._tag === "Miss") this.#misses++
    else if (outcome._tag === "MemcachedError") countError(outcome, this.#context)
  }

  time(elapsedMillis: number): void {
    if (elapsedMillis !== this.#runMillis) {
      this.#endRun()
      this.#runMillis = elapsedMillis
    }
    this.#runLength++
  }

  #endRun(): void {
    const [latency, seconds, length] = [this.#latency, this.#runMillis / 1000, this.#runLength]
    if (length === 0) return
    this.#runLength = 0
    for (const bucket of latency.buckets) if (seconds <= bucket[0]) bucket[1] += length
    latency.count += length
    latency.sum += seconds * length
    latency.min = Math.min(latency.min, seconds)
    latency.max = Math.max(latency.max, seconds)
  }

  #register(): void {
    const register = <State>(metric: Metric.Metric<number, State>, get: () => State): unknown =>
      Metric.registerUnsafe(metric, this.#context, { get, update: constVoid, modify: constVoid })
    register(MemcachedMetrics.calls, () => ({ count: this.calls, incremental: true }))
    register(MemcachedMetrics.hits, () => ({ count: this.#hits, incremental: true }))
    register(MemcachedMetrics.misses, () => ({ count: this.#misses, incremental: true }))
    register(MemcachedMetrics.casConflicts, () => ({ count: this.conflicts, incremental: true }))
    register(MemcachedMetrics.latency, () => {
      this.#endRun()
      return structuredClone(this.#latency)
    })
  }
}
