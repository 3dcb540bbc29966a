/** A connection that transfers this much within each `timeout` never times out, however long its calls wait. */
const MIN_PROGRESS_BYTES = 16 * 1024

/** Tells a slow connection from a stalled one by counting the bytes that it transfers. */
export class Progress {
  #pendingBytes = 0
  totalBytes = 0
  /** When the connection last completed `MIN_PROGRESS_BYTES`, in monotonic milliseconds. */
  at = -Infinity

  record(bytes: number, now: number): void {
    this.totalBytes += bytes
    this.#pendingBytes += bytes
    if (this.#pendingBytes < MIN_PROGRESS_BYTES) return
    this.#pendingBytes = 0
    this.at = now
  }
}
