import * as Context from "effect/Context"
import * as Metric from "effect/Metric"

/** A histogram of durations that can add many equal samples in one step. */
export class Histogram {
  readonly #state: { buckets: Array<[number, number]>; count: number; min: number; max: number; sum: number }

  /** Uses the bucket boundaries of `metric`. */
  constructor(metric: Metric.Histogram<number>) {
    const empty = metric.valueUnsafe(Context.make(Metric.MetricRegistry, new Map()))
    this.#state = { ...empty, buckets: empty.buckets.map(([bound]) => [bound, 0]) }
  }

  add(millis: number, count: number): void {
    const [state, seconds] = [this.#state, millis / 1000]
    for (const bucket of state.buckets) if (seconds <= bucket[0]) bucket[1] += count
    state.count += count
    state.sum += seconds * count
    state.min = Math.min(state.min, seconds)
    state.max = Math.max(state.max, seconds)
  }

  get state(): Metric.HistogramState {
    return structuredClone(this.#state)
  }
}
