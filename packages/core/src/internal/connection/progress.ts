/** A connection that moves this much within each `timeout` is at work, however long its calls have waited. */
const MIN_PROGRESS_BYTES = 16 * 1024

/** When a connection last did a useful amount of work. */
export class Progress {
  #pendingBytes = 0
  /** Only ever grows. */
  totalBytes = 0
  at = -Infinity

  record(bytes: number, now: number): void {
    this.totalBytes += bytes
    this.#pendingBytes += bytes
    if (this.#pendingBytes < MIN_PROGRESS_BYTES) return
    this.#pendingBytes = 0
    this.at = now
  }
}
