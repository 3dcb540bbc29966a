import type { DumpedItem } from "./dumpParser.ts"

const CURSOR_KEYS = 2000
/** A write moves a key within its bucket, and no bucket holds this many. */
const MARGIN = 100

/**
 * A place in a dump, to be found again in the next. A dump has no cursor, but it walks a hash table bucket by bucket,
 * so a run of neighbours marks a place for as long as one of them lives and the table keeps its size.
 */
export class ScanCursor {
  /** The caller has not seen these yet, so one that deletes what it sees leaves the place marked. */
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
    this.#positions.set(item.key, this.items.push(item))
  }

  has(key: string): boolean {
    return this.#positions.has(key)
  }

  /** Whether all that comes before this key was in the last dump's part, and nothing after it but `items`. */
  canResumeAt(key: string): boolean {
    const position = this.#positions.get(key)
    return position !== undefined && position > MARGIN && position <= CURSOR_KEYS - MARGIN
  }
}
