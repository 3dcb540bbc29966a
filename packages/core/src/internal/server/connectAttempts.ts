/** One attempt to connect. If it succeeds, its fiber goes on to run the connection. */
export interface ConnectAttempt {
  stop: () => void
  /** True once calls have timed out waiting for it, or the next health probe is due. */
  isLate: boolean
}

/**
 * The connection attempts in progress. A late attempt keeps running, since it may only be slow. It may also never
 * finish, so a new one runs beside it.
 */
export class ConnectAttempts {
  readonly #start: (attempt: ConnectAttempt) => () => void
  /** At most two: the oldest, which is the closest to done if the server is only slow, and the newest. */
  #running: Array<ConnectAttempt> = []

  constructor(start: (attempt: ConnectAttempt) => () => void) {
    this.#start = start
  }

  /** Starts an attempt, unless one is running that is not late. */
  ensureFresh(): void {
    if (this.#running.some(({ isLate }) => !isLate)) return
    for (const younger of this.#running.splice(1)) younger.stop()
    const attempt: ConnectAttempt = { stop: () => {}, isLate: false }
    this.#running.push(attempt)
    attempt.stop = this.#start(attempt)
  }

  markLate(): void {
    for (const attempt of this.#running) attempt.isLate = true
  }

  /** Returns false if the attempt had already been removed. */
  remove(attempt: ConnectAttempt): boolean {
    const count = this.#running.length
    this.#running = this.#running.filter((each) => each !== attempt)
    return this.#running.length < count
  }

  stopAll(): void {
    for (const attempt of this.#running.splice(0)) attempt.stop()
  }
}
