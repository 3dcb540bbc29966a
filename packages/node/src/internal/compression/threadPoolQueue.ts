import * as Effect from "effect/Effect"

/** Each job holds about 256 kB while it waits for one of Node's four worker threads. */
const MAX_RUNNING_JOBS = 8

/** The timeout is counted in this many timer intervals, so a blocked event loop uses up one of them and not all. */
const INTERVALS_PER_TIMEOUT = 10

/** Unlike `setTimeout`, this is not replaced by a test runner's fake timers and does not keep the process alive. */
const signalAfter = AbortSignal.timeout.bind(AbortSignal)

/** Starts work on the thread pool. It must call `progress` whenever the work advances, and `end` exactly once. */
export type Start<A, E> = (progress: () => void, end: (result: Effect.Effect<A, E>) => void) => void

interface Job<A, E> {
  readonly start: Start<A, E>
  readonly resume: (result: Effect.Effect<A, E>) => void
  readonly queuedAtInterval: number
}

/** Runs a few jobs at a time. A waiting caller times out only when no job has made progress for a whole timeout. */
export class ThreadPoolQueue<A, E> {
  readonly #intervalMillis: number
  readonly #timeoutError: () => E
  /** The jobs that a caller is still waiting for, oldest first. */
  readonly #awaited = new Set<Job<A, E>>()
  readonly #unstarted = new Set<Job<A, E>>()
  /** A job counts as running until the thread pool finishes it, even if its caller was interrupted or timed out. */
  #running = 0
  #intervalsPassed = 0
  #progressAtInterval = 0
  #isTimerSet = false

  constructor(timeoutMillis: number, timeoutError: () => E) {
    this.#intervalMillis = Math.min(Math.ceil(timeoutMillis / INTERVALS_PER_TIMEOUT), 2 ** 31 - 1)
    this.#timeoutError = timeoutError
  }

  run(start: Start<A, E>): Effect.Effect<A, E> {
    return Effect.callback((resume) => {
      const job = { start, resume, queuedAtInterval: this.#intervalsPassed }
      this.#awaited.add(job)
      this.#unstarted.add(job)
      this.#startNext()
      this.#setTimer()
      return Effect.sync(() => void this.#forget(job))
    })
  }

  #forget(job: Job<A, E>): boolean {
    this.#unstarted.delete(job)
    return this.#awaited.delete(job)
  }

  readonly #progress = (): void => {
    this.#progressAtInterval = this.#intervalsPassed
  }

  #startNext(): void {
    if (this.#running === MAX_RUNNING_JOBS) return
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

  #setTimer(): void {
    if (this.#isTimerSet || this.#awaited.size === 0) return
    this.#isTimerSet = true
    signalAfter(this.#intervalMillis).addEventListener("abort", () => {
      this.#isTimerSet = false
      this.#intervalsPassed++
      let failure: Effect.Effect<A, E> | undefined
      for (const job of this.#awaited) {
        const stalledSince = Math.max(job.queuedAtInterval, this.#progressAtInterval)
        if (this.#intervalsPassed - stalledSince <= INTERVALS_PER_TIMEOUT) break
        this.#forget(job)
        job.resume((failure ??= Effect.fail(this.#timeoutError())))
      }
      this.#setTimer()
    })
  }
}
