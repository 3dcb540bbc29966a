/** The metrics of what the application asked for: its lookups and its loaders, for each named cache. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"

const RESULTS = ["hit", "local", "stale", "miss", "error"] as const
export type LookupResult = (typeof RESULTS)[number]
export type LoadKind = "miss" | "refresh"
export type LoadOutcome = "stored" | "discarded" | "failed"

/** Bounds the series, also when somebody puts a user's id into `name`. */
const MAX_NAMES = 100
const MAX_NAME_LENGTH = 100

/** Clients that share a registry share its series, and so the bound. */
const namesByRegistry = new WeakMap<Metric.MetricRegistry, Set<string>>()

/** Creates a series, and returns a function that updates it without looking it up, which would cost more than a local hit. */
const updaterOf = (
  metric: Metric.Metric<number, unknown>,
  context: Context.Context<never>
): ((input: number) => void) => {
  // Effect does not say under which key it registers a series, so it is first created in an empty registry.
  const empty: Metric.MetricRegistry = new Map()
  metric.valueUnsafe(Context.add(context, Metric.MetricRegistry, empty))
  metric.valueUnsafe(context)
  const { hooks } = Context.get(context, Metric.MetricRegistry).get(empty.keys().next().value!)!
  return (input) => hooks.update(input, context)
}

export class CacheMetrics {
  readonly name: string
  /** Each adds a number of lookups with its result. */
  readonly count: Readonly<Record<LookupResult, (keys: number) => void>>
  readonly #context: Context.Context<never>
  readonly #loads: Record<LoadKind, Partial<Record<LoadOutcome, (seconds: number) => void>>> = { miss: {}, refresh: {} }

  constructor(name: string, context: Context.Context<never>) {
    const counterOf = (result: LookupResult) =>
      updaterOf(Metric.withAttributes(MemcachedMetrics.lookups, { cache: name, result }), context)
    this.name = name
    this.#context = context
    this.count = Object.fromEntries(RESULTS.map((result) => [result, counterOf(result)])) as CacheMetrics["count"]
  }

  recordLoad(kind: LoadKind, outcome: LoadOutcome, millis: number): void {
    const record = (this.#loads[kind][outcome] ??= updaterOf(
      Metric.withAttributes(MemcachedMetrics.loadSeconds, { cache: this.name, kind, outcome }),
      this.#context
    ))
    record(millis / 1000)
  }
}

/** One client's metrics, in the registry of the context that it was built in. */
export class LoadMetrics {
  readonly #context: Context.Context<never>
  readonly #names: Set<string>
  readonly #caches = new Map<string, CacheMetrics>()
  #others: CacheMetrics | undefined

  constructor(context: Context.Context<never>) {
    const registry = Context.get(context, Metric.MetricRegistry)
    this.#context = context
    this.#names = namesByRegistry.get(registry) ?? new Set()
    namesByRegistry.set(registry, this.#names)
  }

  /** A `name` that is not text is ignored, as it may be a field of the application's own options. */
  of(name: unknown): CacheMetrics {
    const given = typeof name === "string" && name !== "" ? name : "default"
    return this.#caches.get(given) ?? this.#add(given.slice(0, MAX_NAME_LENGTH))
  }

  #add(name: string): CacheMetrics {
    if (this.#names.size < MAX_NAMES) this.#names.add(name)
    if (this.#names.has(name)) {
      if (!this.#caches.has(name)) this.#caches.set(name, new CacheMetrics(name, this.#context))
      return this.#caches.get(name)!
    }
    if (this.#others !== undefined) return this.#others
    const message = `getOrLoad has been given over ${MAX_NAMES} names, and counts the rest as "other". A \`name\` is for a kind of value, and not for a key.`
    Effect.runForkWith(this.#context)(Effect.logWarning(message))
    return (this.#others = new CacheMetrics("other", this.#context))
  }
}
