import type { Effect } from "effect"
import { setImmediate as nextTurn } from "node:timers/promises"

/** One round's results. Another checkout's worker sends this under `--against`, so keep the fields' names. */
export interface Round {
  readonly callsPerSecond: number
  readonly cpuMicrosPerCall: number
  readonly p99Millis: number
}

/** Reading the clock costs a fast client a few percent, so only one call in this many is timed. */
const TIMED_EVERY = 8
/** A hit in a local cache takes little longer than reading the clock does. */
export const TIMED_EVERY_WITH_COPIES = 128

/** Counts the calls of one round, and says when it is over. */
export class Meter {
  calls = 0
  #started = 0
  #isOver = false
  readonly #latencies: Array<number> = []
  readonly #startedAt = performance.now()
  readonly #cpu = process.cpuUsage()
  readonly #endsAt: number
  readonly #timedEvery: number

  constructor(millis: number, timedEvery = TIMED_EVERY) {
    this.#endsAt = this.#startedAt + millis
    this.#timedEvery = timedEvery
    setTimeout(() => (this.#isOver = true), millis)
  }

  get isOver(): boolean {
    return this.#isOver
  }

  /** Returns the value to pass to `end`: the start time, or 0 if this call is not timed. */
  begin(): number {
    return this.#started++ % this.#timedEvery === 0 ? performance.now() : 0
  }

  end(begun: number): void {
    this.calls++
    if (begun === 0) return
    const now = performance.now()
    this.#latencies.push(now - begun)
    // Calls that never wait for a server can keep the timer from firing.
    if (now >= this.#endsAt) this.#isOver = true
  }

  finish(): Round {
    const seconds = (performance.now() - this.#startedAt) / 1000
    const { system, user } = process.cpuUsage(this.#cpu)

    return {
      callsPerSecond: this.calls / seconds,
      cpuMicrosPerCall: (user + system) / this.calls,
      p99Millis: quantile(this.#latencies, 0.99)
    }
  }
}

/** A client that is connected and has stored its data. */
export interface Driver {
  /** Keeps the workload's calls in flight until the meter's time is up. */
  run(meter: Meter): Promise<void>
  /** Reads one key, for the HTTP server. */
  get(index: number, done: (value: unknown) => void): void
  /** The workload's call, where the client has it as an Effect. */
  readonly call?: (index: number) => Effect.Effect<unknown, unknown>
  /** Confirms what the writes left behind. */
  verify(calls: number): Promise<void>
}

/** Keeps calls in flight for a client in callback style, on one key after another. */
export const callbackRunner = (
  inFlight: number,
  keys: number,
  call: (index: number, done: () => void) => void
): Driver["run"] => {
  let next = 0
  return async (meter) => {
    const caller = (finished: (value: void) => void): void => {
      if (meter.isOver) return finished()
      const begun = meter.begin()
      call(next++ % keys, () => {
        meter.end(begun)
        caller(finished)
      })
    }
    await Promise.all(Array.from({ length: inFlight }, () => new Promise(caller)))
  }
}

/**
 * lru-cache keeps the time that it last read until a timer fires, so its copies never expire unless the event loop
 * turns. It does turn in a server, and Effect's fibers yield to it by themselves.
 */
const YIELD_EVERY = 1024

/** Keeps calls in flight for a client that returns promises. `check` throws if a result is wrong. */
export const promiseRunner = (
  inFlight: number,
  positions: number,
  call: (position: number) => Promise<unknown>,
  check: (position: number, result: unknown) => void
): Driver["run"] => {
  let next = 0
  const caller = async (meter: Meter): Promise<void> => {
    while (!meter.isOver) {
      const begun = meter.begin()
      const position = next++ % positions
      check(position, await call(position))
      meter.end(begun)
      if (meter.calls % YIELD_EVERY === 0) await nextTurn()
    }
  }
  return async (meter) => void (await Promise.all(Array.from({ length: inFlight }, () => caller(meter))))
}

export const quantile = (values: ReadonlyArray<number>, share: number): number =>
  values.toSorted((a, b) => a - b)[Math.floor(values.length * share)] ?? NaN

export const median = (values: ReadonlyArray<number>): number => quantile(values, 0.5)
