import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Schedule from "effect/Schedule"
import * as MemcachedError from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type { Fault } from "../protocol/fault.ts"

// With jitter the pause is at most 1.2 s, and a quick probe takes at most 1 s: a server is back within 2.5 s.
const backoff = Schedule.jittered(Schedule.min([Schedule.exponential("100 millis"), Schedule.spaced("1 second")]))
const QUICK_PROBE_MILLIS = 1000
const PATIENT_PROBE_MILLIS = 5000

export interface HealthOptions {
  readonly server: string
  readonly failureThreshold: number
  readonly timeoutMillis: number
  /** Succeeds when the server answers. */
  readonly probe: Effect.Effect<unknown, Fault>
  readonly runFork: (effect: Effect.Effect<void>) => unknown
  readonly onChange: () => void
}

/** An answer of any kind, even an error, shows that a server is there. */
export const isSilence = (fault: Fault): boolean => fault.reason === "ConnectionFailed" || fault.reason === "Timeout"

/** Counts a server's consecutive failures, and probes it while it is marked down. */
export class Health {
  readonly #options: HealthOptions
  readonly #gauge: Metric.Gauge<number>
  #failures = 0
  /** What calls fail with while the server is marked down. */
  down: MemcachedError.MemcachedError | undefined

  constructor(options: HealthOptions) {
    this.#options = options
    this.#gauge = Metric.withAttributes(MemcachedMetrics.serverUp, { server: options.server }) as Metric.Gauge<number>
    options.runFork(Metric.update(this.#gauge, 1))
  }

  /** Withdraws the server's series, which would otherwise report its last state for ever. */
  get release(): Effect.Effect<void> {
    return Metric.remove(this.#gauge)
  }

  succeeded(): void {
    this.#failures = 0
  }

  failed(fault: Fault): void {
    const { failureThreshold, onChange, runFork, server } = this.#options
    if (++this.#failures < failureThreshold || this.down !== undefined) return
    const message = `Marked down after ${this.#failures} failures in a row, and being probed. The last one: ${fault.message}`
    this.down = MemcachedError.make("ServerDown", message, { server, cause: fault.cause })
    onChange()
    runFork(Effect.annotateLogs(this.#recover(fault), { server }))
  }

  #recover(fault: Fault): Effect.Effect<void> {
    const { onChange, probe, server, timeoutMillis } = this.#options
    const answered = Effect.catchIf(
      probe,
      (last) => !isSilence(last),
      () => Effect.void
    )
    const probeWithin = (millis: number) => answered.pipe(Effect.timeout(millis), Effect.retry(backoff), Effect.ignore)
    // One that hangs must not delay the recovery, and a slow link must not prevent it.
    const limits = [QUICK_PROBE_MILLIS, Math.max(timeoutMillis, PATIENT_PROBE_MILLIS)]
    return Effect.gen({ self: this }, function* () {
      yield* Metric.update(this.#gauge, 0)
      yield* Effect.logWarning(`memcached server ${server} is down. ${fault.message}`)
      yield* Effect.delay(Effect.raceAll(limits.map(probeWithin)), "50 millis")
      this.#failures = 0
      this.down = undefined
      onChange()
      yield* Metric.update(this.#gauge, 1)
      yield* Effect.logInfo(`memcached server ${server} is up again.`)
    })
  }
}
