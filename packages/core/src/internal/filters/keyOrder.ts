/** Stands for every key, as `flush_all` does. */
export const EVERY_KEY = Symbol("every key")

export type KeyOrAll = string | typeof EVERY_KEY

/** Keeps the commands for each key in order, while some of them take time to prepare. Other keys do not wait. */
export class KeyOrder {
  /** For each place, when the last in its line has gone. */
  readonly #last = new Map<KeyOrAll, Promise<void>>()

  get isEmpty(): boolean {
    return this.#last.size === 0
  }

  /** What a command for these places must wait for. */
  ahead(keys: ReadonlyArray<KeyOrAll>): ReadonlyArray<Promise<void>> {
    const concerned = keys.includes(EVERY_KEY) ? [...this.#last.keys()] : ([...keys, EVERY_KEY] as const)
    return [...new Set(concerned.flatMap((key) => this.#last.get(key) ?? []))]
  }

  /** A promise's callback keeps its caller's async context, and a long line does not deepen the stack. */
  enqueue<A>(keys: ReadonlyArray<KeyOrAll>, prepared: Promise<A>, go: (prepared: A) => void): void {
    const gone: Promise<void> = Promise.all([prepared, ...this.ahead(keys)]).then(([value]) => {
      for (const key of keys) if (this.#last.get(key) === gone) this.#last.delete(key)
      go(value)
    })
    for (const key of keys) this.#last.set(key, gone)
  }
}
