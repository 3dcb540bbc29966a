/** Stands for every key, as `flush_all` does. */
export const EVERY_KEY = Symbol("every key")

export type Place = string | typeof EVERY_KEY

/** Keeps the commands for each key in order, while some of them take time to prepare. Other keys do not wait. */
export class Line {
  /** For each place, when the last in its line has gone. */
  readonly #last = new Map<Place, Promise<void>>()

  get isEmpty(): boolean {
    return this.#last.size === 0
  }

  /** What a command for these places must wait for. */
  ahead(places: ReadonlyArray<Place>): ReadonlyArray<Promise<void>> {
    const concerned = places.includes(EVERY_KEY) ? [...this.#last.keys()] : ([...places, EVERY_KEY] as const)
    return [...new Set(concerned.flatMap((place) => this.#last.get(place) ?? []))]
  }

  /** A promise's callback keeps its caller's async context, and a long line does not deepen the stack. */
  join<A>(places: ReadonlyArray<Place>, prepared: Promise<A>, go: (prepared: A) => void): void {
    const gone: Promise<void> = Promise.all([prepared, ...this.ahead(places)]).then(([value]) => {
      for (const place of places) if (this.#last.get(place) === gone) this.#last.delete(place)
      go(value)
    })
    for (const place of places) this.#last.set(place, gone)
  }
}
