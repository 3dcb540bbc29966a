import * as Effect from "effect/Effect"

/** Each job holds about 256 kB while it waits for one of Node's four worker threads. */
const CONCURRENT_JOBS = 8

/** Time is counted in ticks, so that a blocked event loop uses up one of them and not the whole timeout. */
const TICKS = 10

/** A timer that a test runner's fakes cannot swallow, and that does not hold the process. */
const signalAfter = AbortSignal.timeout.bind(AbortSignal)

/** Starts work on the thread pool. It calls `progress` whenever it has got on, and `end` once. */
export type Start<A, E> = (progress: () => void, end: (result: Effect.Effect<A, E>) => void) => void

interface Job<A, E> {
  readonly start: Start<A, E>
  readonly resume: (result: Effect.Effect<A, E>) => void
  readonly askedAtTick: number
}

/** Runs a few jobs at a time. A caller waits as long as any job gets on, and fails one timeout after the last did. */
export class ThreadPoolQueue<A, E> {
  readonly #tickMillis: number
  readonly #timeout: () => E
  /** Those that somebody waits for, oldest first, and those of them that have not started. */
  readonly #awaited = new Set<Job<A, E>>()
  readonly #unstarted = new Set<Job<A, E>>()
  /** A job keeps its place until the pool is done with it, even if its caller has left. */
  #running = 0
  #tick = 0
  #progressAtTick = 0
  #isTicking = false

  constructor(timeoutMillis: number, timeout: () => E) {
    this.#tickMillis = Math.min(Math.ceil(timeoutMillis / TICKS), 2 ** 31 - 1)
    this.#timeout = timeout
  }

  run(start: Start<A, E>): Effect.Effect<A, E> {
    return Effect.callback((resume) => {
      const job = { start, resume, askedAtTick: this.#tick }
      this.#awaited.add(job)
      this.#unstarted.add(job)
      this.#startNext()
      this.#watch()
      return Effect.sync(() => void this.#forget(job))
    })
  }

  #forget(job: Job<A, E>): boolean {
    this.#unstarted.delete(job)
    return this.#awaited.delete(job)
  }

  readonly #progress = (): void => {
    this.#progressAtTick = this.#tick
  }

  #startNext(): void {
    if (this.#running === CONCURRENT_JOBS) return
    const [job] = this.#unstarted
    if (job === undefined) return
    this.#unstarted.delete(job)
    this.#running++
    job.start(this.#progress, (result) => {
      this.#running--
      this.#progress()
      this.#startNext()
      if (this.#forget(job)) job.resume(result)
    })
  }

  #watch(): void {
    if (this.#isTicking || this.#awaited.size === 0) return
    this.#isTicking = true
    signalAfter(this.#tickMillis).addEventListener("abort", () => {
      this.#isTicking = false
      this.#tick++
      let failure: Effect.Effect<A, E> | undefined
      for (const job of this.#awaited) {
        if (this.#tick - Math.max(job.askedAtTick, this.#progressAtTick) <= TICKS) break
        this.#forget(job)
        job.resume((failure ??= Effect.fail(this.#timeout())))
      }
      this.#watch()
    })
  }
}
