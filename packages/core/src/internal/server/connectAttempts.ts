/** One try at connecting. If it succeeds, it goes on as the connection. */
export interface ConnectAttempt {
  stop: () => void
  /** Calls have given up on it. */
  isLate: boolean
}

/**
 * The tries at connecting that are under way. A late one goes on, since it may only be slow. As it may also be lost, a
 * fresh one runs beside it.
 */
export class ConnectAttempts {
  readonly #start: (attempt: ConnectAttempt) => () => void
  /** The oldest, and at most one other. */
  #running: Array<ConnectAttempt> = []

  constructor(start: (attempt: ConnectAttempt) => () => void) {
    this.#start = start
  }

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

  /** False if it was no longer among them. */
  remove(attempt: ConnectAttempt): boolean {
    const count = this.#running.length
    this.#running = this.#running.filter((each) => each !== attempt)
    return this.#running.length < count
  }

  stopAll(): void {
    for (const attempt of this.#running.splice(0)) attempt.stop()
  }
}
