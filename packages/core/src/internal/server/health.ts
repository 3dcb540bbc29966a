import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as MemcachedError from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type { Fault } from "../protocol/fault.ts"
import type { RunInBackground } from "../support/background.ts"
import { addSource } from "../support/sharedSeries.ts"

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
  /** Returns true if no other client in the process reports on this server. */
  readonly removeGauge: () => boolean
  #failures = 0
  #stopProbing: (() => void) | undefined
  /** What calls fail with while the server is marked down. */
  downError: MemcachedError.MemcachedError | undefined

  constructor(options: HealthOptions) {
    this.#options = options
    this.removeGauge = addSource(options.context, {
      metric: MemcachedMetrics.serverUp,
      attributes: { server: options.server },
      owner: this,
      read: () => ({ value: this.downError === undefined ? 1 : 0 }),
      // Down for one client is what an operator needs to see.
      combine: (left, right) => ({ value: Math.min(left.value, right.value) })
    })
  }

  recordResponse(): void {
    this.#failures = 0
    if (this.downError === undefined) return
    this.downError = undefined
    this.#stopProbing?.()
    this.#announce(Effect.logInfo(`memcached server ${this.#options.server} is up again.`))
  }

  recordFailure(fault: Fault): void {
    const { failureThreshold, probe, run, server } = this.#options
    if (++this.#failures < failureThreshold || this.downError !== undefined) return
    const message = `Marked down after ${this.#failures} failures in a row, and being probed. The last one: ${fault.message}`
    this.downError = MemcachedError.make("ServerDown", message, { server, cause: fault.cause })
    this.#announce(Effect.logWarning(`memcached server ${server} is down. ${fault.message}`))
    this.#stopProbing = run(Effect.schedule(Effect.sync(probe), backoff))
  }

  #announce(log: Effect.Effect<void>): void {
    const { onChange, run, server } = this.#options
    onChange()
    run(Effect.annotateLogs(log, { server }))
  }
}
