import type { DumpedItem } from "./dumpParser.ts"

const CURSOR_KEYS = 2000
/** A write can move a key within its hash bucket, so keys this near either end are unused. No bucket is this large. */
const MARGIN = 100

/**
 * A position in one dump that can be found again in the next. memcached has no cursor, but it dumps its hash table in
 * bucket order. So a run of consecutive keys marks a position, as long as one of them still exists and the table has
 * not grown.
 */
export class ScanCursor {
  /** Not yet given to the consumer, so a consumer that deletes the keys it sees cannot destroy the cursor. */
  readonly items: Array<DumpedItem> = []
  /** The server's time at that dump. A later time would drop items whose TTL has been extended since. */
  readonly dumpedAtSeconds: number
  readonly #positions = new Map<string, number>()

  constructor(dumpedAtSeconds: number) {
    this.dumpedAtSeconds = dumpedAtSeconds
  }

  get isComplete(): boolean {
    return this.items.length === CURSOR_KEYS
  }

  add(item: DumpedItem): void {
    this.items.push(item)
    this.#positions.set(item.key, this.items.length)
  }

  has(key: string): boolean {
    return this.#positions.has(key)
  }

  /** Whether the key is in the middle of the run, so that a new dump can go on from it with no gap and no repeat. */
  canResumeAt(key: string): boolean {
    const position = this.#positions.get(key)
    return position !== undefined && position > MARGIN && position <= CURSOR_KEYS - MARGIN
  }
}
