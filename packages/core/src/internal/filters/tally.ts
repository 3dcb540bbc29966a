import * as Context from "effect/Context"
import * as Metric from "effect/Metric"
import type * as Command from "../../Command.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import { type Answer, type Outcome, outcomesOf } from "../backend/answers.ts"
import type { Observer, Trip } from "../backend/call.ts"
import { countError } from "../support/metrics.ts"
import { Histogram, register } from "./histogram.ts"
import { operationOf } from "./operations.ts"

// Clients with the same registry and attributes share their series, and so their tally.
const tallies = new WeakMap<Metric.MetricRegistry, Map<string, Tally>>()

const histogramLike = (metric: Metric.Histogram<number>): Histogram =>
  new Histogram(metric.valueUnsafe(Context.make(Metric.MetricRegistry, new Map())))

const hasToken = (command: Command.Command): boolean =>
  (command._tag === "Store" || command._tag === "Delete") && command.token !== undefined

/** Observes the calls of one operation, such as `get`. */
class Operation implements Observer {
  readonly name: string
  readonly #tally: Tally
  /** Replies that come together have taken the same time, and enter the histograms together. */
  #runMillis = 0
  #runLength = 0

  constructor(name: string, tally: Tally) {
    this.name = name
    this.#tally = tally
  }

  observe(answer: Answer, trip: Trip): void {
    this.time(answer, trip)
    this.#tally.count(answer)
  }

  time(answer: Answer, { millis }: Trip): void {
    if (answer._tag === "MemcachedError") return this.#tally.addTimes(this.name, answer.reason._tag, millis, 1)
    if (millis !== this.#runMillis) {
      this.endRun()
      this.#runMillis = millis
    }
    this.#runLength++
  }

  endRun(): void {
    if (this.#runLength > 0) this.#tally.addTimes(this.name, undefined, this.#runMillis, this.#runLength)
    this.#runLength = 0
  }
}

/**
 * The per-command metrics as plain numbers, which the registry reads when it is asked. Updating Effect's metrics on
 * every call would cost an eighth of the throughput.
 */
export class Tally {
  #calls = 0
  #conflicts = 0
  #hits = 0
  #misses = 0
  readonly #context: Context.Context<never>
  readonly #latency = histogramLike(MemcachedMetrics.latency)
  readonly #durations = new Map<string, Histogram>()
  readonly #operations = new Map<string, Operation>()
  #latest: Operation | undefined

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
  }

  /** Counts a call, and gives the observer for its answer. */
  begin(command: Command.Command): Observer {
    this.#calls++
    const name = operationOf(command)
    const operation = this.#latest?.name === name ? this.#latest : (this.#latest = this.#operation(name))
    if (command._tag !== "Batch" && command._tag !== "Lease" && !hasToken(command)) return operation
    return {
      observe: (answer, trip) => {
        operation.time(answer, trip)
        if (command._tag !== "Batch" || answer._tag !== "Batch") return this.#countFor(command, answer)
        answer.outcomes.forEach((outcome, index) => this.#countFor(command.commands[index]!, outcome))
      }
    }
  }

  count(answer: Answer): void {
    if (answer._tag === "Hit" || answer._tag === "Versioned") this.#hits++
    else if (answer._tag === "Miss") this.#misses++
    else if (answer._tag === "MemcachedError") countError(answer, this.#context)
    else if (answer._tag === "Broadcast") outcomesOf(answer).forEach((outcome: Outcome) => this.count(outcome))
  }

  addTimes(operation: string, errorType: string | undefined, millis: number, times: number): void {
    this.#latency.add(millis, times)
    this.#duration(operation, errorType).add(millis, times)
  }

  #countFor(command: Command.Command, answer: Answer): void {
    // A lease follows a read that has been counted already.
    if (command._tag !== "Lease" || answer._tag === "MemcachedError") this.count(answer)
    if ((answer._tag === "Exists" || answer._tag === "NotFound") && hasToken(command)) this.#conflicts++
  }

  #operation(name: string): Operation {
    const known = this.#operations.get(name)
    if (known !== undefined) return known
    // Now, so that the series is there before its first run ends.
    this.#duration(name, undefined)
    const operation = new Operation(name, this)
    this.#operations.set(name, operation)
    return operation
  }

  #duration(operation: string, errorType: string | undefined): Histogram {
    const id = errorType === undefined ? operation : `${operation}/${errorType}`
    const known = this.#durations.get(id)
    if (known !== undefined) return known
    const histogram = histogramLike(MemcachedMetrics.operationDuration)
    this.#durations.set(id, histogram)
    const attributes = { "db.operation.name": operation, ...(errorType && { "error.type": errorType }) }
    this.#registerTimes(Metric.withAttributes(MemcachedMetrics.operationDuration, attributes), histogram)
    return histogram
  }

  #registerTimes(metric: Metric.Metric<number, Metric.HistogramState>, histogram: Histogram): void {
    register(metric, this.#context, () => {
      for (const operation of this.#operations.values()) operation.endRun()
      return histogram.state
    })
  }

  #register(): void {
    const counter = (metric: Metric.Counter<number>, get: () => number): void =>
      register(metric, this.#context, () => ({ count: get(), incremental: true }))
    counter(MemcachedMetrics.calls, () => this.#calls)
    counter(MemcachedMetrics.hits, () => this.#hits)
    counter(MemcachedMetrics.misses, () => this.#misses)
    counter(MemcachedMetrics.casConflicts, () => this.#conflicts)
    this.#registerTimes(MemcachedMetrics.latency, this.#latency)
  }
}
