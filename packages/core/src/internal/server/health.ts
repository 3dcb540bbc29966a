import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import * as Schedule from "effect/Schedule"
import * as MemcachedError from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type { Fault } from "../protocol/fault.ts"
import type { RunInBackground } from "../support/background.ts"

// The pauses between probes. With jitter they are at most 1.2 s, so a server that returns is soon used again.
const backoff = Schedule.jittered(Schedule.min([Schedule.exponential("100 millis"), Schedule.spaced("1 second")]))

export interface HealthOptions {
  readonly server: string
  readonly failureThreshold: number
  /** Starts a connection attempt, which calls `recordResponse` if it succeeds. */
  readonly probe: () => void
  readonly run: RunInBackground
  readonly onChange: () => void
  /** Holds the metric registry for the gauge. */
  readonly context: Context<never>
}

/** Only these faults count against a server's health. Any reply, even an error, shows that it is up. */
export const isNoResponse = (fault: Fault): boolean => fault.reason === "ConnectionFailed" || fault.reason === "Timeout"

/** Counts a server's consecutive failures, and probes it while it is marked down. */
export class Health {
  readonly #options: HealthOptions
  readonly gauge: Metric.Gauge<number>
  #failures = 0
  #stopProbing: (() => void) | undefined
  /** What calls fail with while the server is marked down. */
  downError: MemcachedError.MemcachedError | undefined

  constructor(options: HealthOptions) {
    this.#options = options
    this.gauge = Metric.withAttributes(MemcachedMetrics.serverUp, { server: options.server }) as Metric.Gauge<number>
  }

  recordResponse(): void {
    this.#failures = 0
    if (this.downError === undefined) return
    this.downError = undefined
    this.#stopProbing?.()
    this.#announce(1, Effect.logInfo(`memcached server ${this.#options.server} is up again.`))
  }

  recordFailure(fault: Fault): void {
    const { failureThreshold, probe, run, server } = this.#options
    if (++this.#failures < failureThreshold || this.downError !== undefined) return
    const message = `Marked down after ${this.#failures} failures in a row, and being probed. The last one: ${fault.message}`
    this.downError = MemcachedError.make("ServerDown", message, { server, cause: fault.cause })
    this.#announce(0, Effect.logWarning(`memcached server ${server} is down. ${fault.message}`))
    this.#stopProbing = run(Effect.schedule(Effect.sync(probe), backoff))
  }

  #announce(gaugeValue: 0 | 1, log: Effect.Effect<void>): void {
    const { context, onChange, run, server } = this.#options
    this.gauge.updateUnsafe(gaugeValue, context)
    onChange()
    run(Effect.annotateLogs(log, { server }))
  }
}
