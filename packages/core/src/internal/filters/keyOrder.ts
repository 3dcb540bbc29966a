/** The key of a command that affects all keys, such as `flush_all`. */
export const EVERY_KEY = Symbol("every key")

export type KeyOrAll = string | typeof EVERY_KEY

/** Keeps each key's commands in order while some of them are being compressed. Other keys do not wait. */
export class KeyOrder {
  /** For each key, a promise that resolves when its last queued command has been sent. */
  readonly #last = new Map<KeyOrAll, Promise<void>>()

  get isEmpty(): boolean {
    return this.#last.size === 0
  }

  /** The promises that a command on these keys must wait for. */
  pendingSends(keys: ReadonlyArray<KeyOrAll>): ReadonlyArray<Promise<void>> {
    const concerned = keys.includes(EVERY_KEY) ? [...this.#last.keys()] : ([...keys, EVERY_KEY] as const)
    return [...new Set(concerned.flatMap((key) => this.#last.get(key) ?? []))]
  }

  /**
   * Calls `send` once `prepared` has resolved and the earlier commands on these keys have been sent. Promises keep the
   * caller's async context, and a long queue does not deepen the stack.
   */
  enqueue<A>(keys: ReadonlyArray<KeyOrAll>, prepared: Promise<A>, send: (prepared: A) => void): void {
    const sent: Promise<void> = Promise.all([prepared, ...this.pendingSends(keys)]).then(([value]) => {
      for (const key of keys) if (this.#last.get(key) === sent) this.#last.delete(key)
      send(value)
    })
    for (const key of keys) this.#last.set(key, sent)
  }
}
