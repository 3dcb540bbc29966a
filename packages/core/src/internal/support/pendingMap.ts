const DELETES_PER_COPY = 256

/**
 * A map for work in progress, whose entries come and go all the time. V8 links each table that a `Map` outgrows to the
 * next, so once one has reached the old generation, it drags all later entries there too. A fresh copy cuts that chain.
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
