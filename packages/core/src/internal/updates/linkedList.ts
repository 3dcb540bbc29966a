export interface Link<A> {
  readonly value: A
  previous: Link<A> | undefined
  next: Link<A> | undefined
}

/** Values in order of arrival, any of which may leave. A `Set` gets slow to find its oldest value after many deletes. */
export class LinkedList<A> {
  first: Link<A> | undefined
  #last: Link<A> | undefined

  append(value: A): Link<A> {
    const link: Link<A> = { value, previous: this.#last, next: undefined }
    if (this.#last === undefined) this.first = link
    else this.#last.next = link
    return (this.#last = link)
  }

  /** At most once for each link. It keeps its `next`, so a walk that has reached it can go on. */
  remove({ next, previous }: Link<A>): void {
    if (previous === undefined) this.first = next
    else previous.next = next
    if (next === undefined) this.#last = previous
    else next.previous = previous
  }
}
