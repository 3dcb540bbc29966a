/** Keeps the per-command metrics: calls, hits, misses, CAS conflicts and durations. */
import * as Context from "effect/Context"
import * as Metric from "effect/Metric"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import { errorFor } from "../backend/allOrNothing.ts"
import { type Answer, outcomesOf } from "../backend/answers.ts"
import { type Caller, type Observer, serverOf, type Timing } from "../backend/call.ts"
import { countError } from "../support/metrics.ts"
import { addCounters, addHistograms, addSource, sharedIn } from "../support/sharedSeries.ts"
import { operationOf, serverAttributes } from "./attributes.ts"
import { Histogram } from "./histogram.ts"

// Clients with the same registry and attributes share their series, and so their counters.
const countersByShared = new WeakMap<object, Counters>()

/** Bounds the series when servers keep changing. Past this many for one operation, new series omit the server. */
const MAX_SERIES = 1000

const hasToken = (command: Command.Command): boolean =>
  (command._tag === "Store" || command._tag === "Delete") && command.token !== undefined

interface DurationSeries {
  readonly server: string | undefined
  readonly histogram: Histogram
  readonly remove: () => void
}

/** Observes the calls of one operation, such as `get`. */
class Operation implements Observer {
  readonly name: string
  readonly #counters: Counters
  /** By server, followed by the error type if there is one. */
  readonly #durations = new Map<string, DurationSeries>()
  /** Consecutive replies with the same `Timing` are counted here, and added to the histograms at once by `flush`. */
  #bufferedTiming: Timing | undefined
  #bufferedHistogram: Histogram | undefined
  #bufferedCount = 0

  constructor(name: string, counters: Counters) {
    this.name = name
    this.#counters = counters
  }

  observe(answer: Answer, timing: Timing): void {
    this.recordDuration(answer, answer._tag === "MemcachedError" ? answer : undefined, timing)
    this.#counters.count(answer)
  }

  recordDuration(answer: Answer, error: MemcachedError | undefined, timing: Timing): void {
    if (error === undefined && timing === this.#bufferedTiming) return void this.#bufferedCount++
    this.flush()
    this.#bufferedHistogram = this.#duration(serverOf(answer, timing), error?.reason._tag)
    this.#bufferedTiming = timing
    this.#bufferedCount = 1
    if (error !== undefined) this.flush()
  }

  flush(): void {
    if (this.#bufferedTiming === undefined) return
    this.#counters.latency.add(this.#bufferedTiming.millis, this.#bufferedCount)
    this.#bufferedHistogram!.add(this.#bufferedTiming.millis, this.#bufferedCount)
    this.#bufferedTiming = undefined
  }

  removeSeriesOf(server: string): void {
    this.flush()
    for (const [id, series] of this.#durations) {
      if (series.server !== server) continue
      series.remove()
      this.#durations.delete(id)
    }
  }

  #duration(server: string | undefined, errorType: string | undefined): Histogram {
    const id = errorType === undefined ? (server ?? "") : `${server ?? ""} ${errorType}`
    const known = this.#durations.get(id)
    if (known !== undefined) return known.histogram
    if (server !== undefined && this.#durations.size >= MAX_SERIES) return this.#duration(undefined, errorType)
    const attributes: Record<string, string> = { "db.operation.name": this.name }
    if (errorType !== undefined) attributes["error.type"] = errorType
    if (server !== undefined) for (const [name, value] of serverAttributes(server)) attributes[name] = String(value)
    const histogram = new Histogram(MemcachedMetrics.operationDuration)
    this.#durations.set(id, { server, histogram, remove: this.#counters.addDurationSeries(attributes, histogram) })
    return histogram
  }
}

/**
 * The per-command metrics as plain numbers, which the registry reads when it is asked. Updating Effect's metrics on
 * every call would cost an eighth of the throughput.
 */
export class Counters {
  #calls = 0
  #conflicts = 0
  #hits = 0
  #misses = 0
  readonly #context: Context.Context<never>
  readonly latency = new Histogram(MemcachedMetrics.latency)
  readonly #operations = new Map<string, Operation>()
  #lastOperation: Operation | undefined

  static of(context: Context.Context<never>): Counters {
    const shared = sharedIn(context)
    const counters = countersByShared.get(shared) ?? new Counters(context)
    countersByShared.set(shared, counters)
    counters.#register()
    return counters
  }

  private constructor(context: Context.Context<never>) {
    // Only what the metrics need, as the counters outlive their clients.
    this.#context = Context.make(Metric.MetricRegistry, Context.get(context, Metric.MetricRegistry)).pipe(
      Context.add(Metric.CurrentMetricAttributes, Context.get(context, Metric.CurrentMetricAttributes))
    )
    sharedIn(context).onServerRemoved.add((server) => this.#operations.forEach((each) => each.removeSeriesOf(server)))
  }

  /** Counts a call, and returns the observer for its answer. */
  begin(command: Command.Command, caller: Caller): Observer {
    this.#calls++
    const name = operationOf(command)
    const operation =
      this.#lastOperation?.name === name ? this.#lastOperation : (this.#lastOperation = this.#operation(name))
    // Most commands can share one observer, since counting their answers does not need the command.
    if (command._tag === "Get" || command._tag === "Count") return operation
    if ("key" in command && command._tag !== "Lease" && !hasToken(command)) return operation
    return {
      observe: (answer, timing) => {
        operation.recordDuration(answer, errorFor(caller, answer), timing)
        if (command._tag !== "Batch" || answer._tag !== "Batch") return this.#countFor(command, answer)
        answer.outcomes.forEach((outcome, index) => this.#countFor(command.commands[index]!, outcome))
      }
    }
  }

  count(answer: Answer): void {
    if (answer._tag === "Hit" || answer._tag === "Versioned") this.#hits++
    else if (answer._tag === "Miss") this.#misses++
    else if (answer._tag === "MemcachedError") countError(answer, this.#context)
    else if (answer._tag === "Broadcast") outcomesOf(answer).forEach((outcome) => this.count(outcome))
  }

  /** Called with a series' first sample, so that neither it nor `latency` is exported empty. Returns its remover. */
  addDurationSeries(attributes: Record<string, string>, histogram: Histogram): () => void {
    this.#registerTimes(MemcachedMetrics.latency, {}, this.latency)
    return this.#registerTimes(MemcachedMetrics.operationDuration, attributes, histogram)
  }

  #countFor(command: Command.Command, answer: Answer): void {
    // A lease follows a read that has been counted already.
    if (command._tag !== "Lease" || answer._tag === "MemcachedError") this.count(answer)
    if ((answer._tag === "Exists" || answer._tag === "NotFound") && hasToken(command)) this.#conflicts++
  }

  #operation(name: string): Operation {
    let operation = this.#operations.get(name)
    if (operation === undefined) this.#operations.set(name, (operation = new Operation(name, this)))
    return operation
  }

  #registerTimes(
    metric: Metric.Histogram<number>,
    attributes: Record<string, string>,
    histogram: Histogram
  ): () => void {
    const read = (): Metric.HistogramState => {
      for (const operation of this.#operations.values()) operation.flush()
      return histogram.state
    }
    return addSource(this.#context, { metric, attributes, owner: this, read, combine: addHistograms })
  }

  #register(): void {
    const counter = (metric: Metric.Counter<number>, get: () => number): void =>
      void addSource(this.#context, {
        metric,
        owner: this,
        read: () => ({ count: get(), incremental: true }),
        combine: addCounters
      })
    counter(MemcachedMetrics.calls, () => this.#calls)
    counter(MemcachedMetrics.hits, () => this.#hits)
    counter(MemcachedMetrics.misses, () => this.#misses)
    counter(MemcachedMetrics.casConflicts, () => this.#conflicts)
  }
}
