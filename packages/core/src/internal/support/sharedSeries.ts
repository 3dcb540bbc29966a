/**
 * Metric series that have several sources: the clients of one server, or two bundled copies of this package. A registry
 * keeps one reader for each series, so that reader combines them all.
 */
import * as Context from "effect/Context"
import { constVoid } from "effect/Function"
import * as Metric from "effect/Metric"

/** Other versions of this package read and change this too, so its shape is fixed. */
interface Shared {
  /** By series, and then by owner. */
  readonly sources: Map<string, Map<object, () => unknown>>
  readonly onServerRemoved: Set<(server: string) => void>
}

const KEY = Symbol.for("@effect-memcached/core/sharedSeries")
const holder = globalThis as { [KEY]?: WeakMap<Metric.MetricRegistry, Map<string, Shared>> }

/** Clients share series if they have the same registry and the same attributes. */
export const sharedIn = (context: Context.Context<never>): Shared => {
  const registries = (holder[KEY] ??= new WeakMap<Metric.MetricRegistry, Map<string, Shared>>())
  const registry = Context.get(context, Metric.MetricRegistry)
  const attributes = idOf(Context.get(context, Metric.CurrentMetricAttributes))
  const byAttributes = registries.get(registry) ?? new Map<string, Shared>()
  const shared = byAttributes.get(attributes) ?? { sources: new Map(), onServerRemoved: new Set() }
  registries.set(registry, byAttributes.set(attributes, shared))
  return shared
}

const idOf = (attributes: Metric.Metric.AttributeSet): string => JSON.stringify(Object.entries(attributes).toSorted())

export interface Source<State> {
  readonly metric: Metric.Metric<number, State>
  readonly attributes?: Metric.Metric.AttributeSet
  /** A later source of the same owner replaces the earlier. */
  readonly owner: object
  readonly read: () => State
  readonly combine: (left: State, right: State) => State
}

/** Returns a function that removes the source. With the last source it removes the series, and returns true. */
export const addSource = <State>(
  context: Context.Context<never>,
  { attributes = {}, combine, metric, owner, read }: Source<State>
): (() => boolean) => {
  const { sources } = sharedIn(context)
  const id = metric.id + idOf(attributes)
  const readers = sources.get(id) ?? new Map<object, () => unknown>()
  sources.set(id, readers.set(owner, read))
  const series = Metric.withAttributes(metric, attributes)
  const get = (): State => Array.from(readers.values(), (each) => each() as State).reduce(combine)
  Metric.registerUnsafe(series, context, { get, update: constVoid, modify: constVoid })
  return () => {
    if (!readers.delete(owner) || readers.size > 0) return false
    sources.delete(id)
    Metric.removeUnsafe(series, context)
    return true
  }
}

export const addCounters = (left: Metric.CounterState<number>, right: Metric.CounterState<number>): typeof left => ({
  ...left,
  count: left.count + right.count
})

export const addHistograms = (left: Metric.HistogramState, right: Metric.HistogramState): Metric.HistogramState => ({
  buckets: left.buckets.map(([bound, count], index) => [bound, count + (right.buckets[index]?.[1] ?? 0)]),
  count: left.count + right.count,
  min: Math.min(left.min, right.min),
  max: Math.max(left.max, right.max),
  sum: left.sum + right.sum
})
