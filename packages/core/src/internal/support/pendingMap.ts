const DELETES_PER_COPY = 256

/**
 * A map whose entries are added and deleted constantly. V8 links each hash table that a `Map` discards to its
 * successor, so once the garbage collector has moved one to its old space, all later tables and entries follow.
 * Copying the map now and then breaks that chain.
 */
export class PendingMap<K, V> {
  #entries = new Map<K, V>()
  #deletes = 0

  get size(): number {
    return this.#entries.size
  }

  keys(): Iterable<K> {
    return this.#entries.keys()
  }

  get(key: K): V | undefined {
    return this.#entries.get(key)
  }

  set(key: K, value: V): void {
    this.#entries.set(key, value)
  }

  delete(key: K): void {
    this.#entries.delete(key)
    if (++this.#deletes < DELETES_PER_COPY + 4 * this.#entries.size) return
    this.#entries = new Map(this.#entries)
    this.#deletes = 0
  }
}
