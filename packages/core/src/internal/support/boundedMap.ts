/**
 * A map of at most `limit` entries that evicts the least recently used. It evicts half of them at a time, because
 * finding a `Map`'s oldest entry gets slow after many deletes.
 */
export class BoundedMap<K, V> {
  readonly #half: number
  #recent = new Map<K, V>()
  #older = new Map<K, V>()

  constructor(limit: number) {
    this.#half = limit / 2
  }

  get isEmpty(): boolean {
    return this.#recent.size === 0 && this.#older.size === 0
  }

  get(key: K): V | undefined {
    const recent = this.#recent.get(key)
    if (recent !== undefined || this.#older.size === 0) return recent
    const older = this.#older.get(key)
    if (older !== undefined) this.set(key, older)
    return older
  }

  set(key: K, value: V): void {
    if (this.#recent.size >= this.#half) {
      this.#older = this.#recent
      this.#recent = new Map()
    }
    this.#recent.set(key, value)
  }

  delete(key: K): void {
    this.#recent.delete(key)
    this.#older.delete(key)
  }
}
