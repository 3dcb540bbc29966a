/**
 * Tags. Each has a key with a generation, and an item stores the generations of its tags. It is a hit only while all of
 * them still match. A missing tag matches nothing, so an eviction costs a load and never revives an item.
 *
 * A value's tags are known only after its load, when one may already have been invalidated. So a generation is safe to
 * store under only if it is older than the load: this client had seen it before the load began, or a reader created it,
 * or its time is over a second before the load began.
 *
 * This file has what one client knows of its tags, and reads them. `checks.ts` checks them for reads and for writes.
 */
import * as Arr from "effect/Array"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import type { RootCall } from "../backend/call.ts"
import { type ChangeListener, nextMoment, type Start } from "../backend/changes.ts"
import { gather } from "../backend/gather.ts"
import { outcomePerCommand, type Path, singleOrBatch } from "../backend/path.ts"
import { MAX_UNSLICED_READS } from "../backend/slices.ts"
import * as Tagged from "../formats/tags.ts"
import { generationIn } from "../namespaces/generations.ts"
import { BoundedMap } from "../support/boundedMap.ts"

/** How far the clocks of two processes may differ. */
const CLOCK_SKEW_MILLIS = 1000
/** If a generation is forgotten, one load's value is not stored. */
const MAX_REMEMBERED = 20_000

/** By a tag's key: its generation, an error, or undefined if it has none. */
export type TagReads = ReadonlyMap<string, string | MemcachedError | undefined>

export class Tags implements ChangeListener {
  /** When this client first saw each recent generation. */
  readonly #firstSeen = new BoundedMap<string, number>(MAX_REMEMBERED)
  /** When this client last began to invalidate each tag. */
  readonly #invalidated = new BoundedMap<string, number>(MAX_REMEMBERED)

  onKeyChange(name: string, key: string, isInvalidation: boolean): void {
    if (isInvalidation && name === "" && Tagged.isTagKey(key)) this.#invalidated.set(key, nextMoment())
  }

  onFlush(): void {}

  /** Records a generation that this client has read, or whose write has been acknowledged. */
  noteSeen(generation: string, nowMillis: number): void {
    // An older one is safe by its time alone.
    const isRecent = (Tagged.timeOf(generation) || -Infinity) >= nowMillis - CLOCK_SKEW_MILLIS
    if (isRecent && this.#firstSeen.get(generation) === undefined) this.#firstSeen.set(generation, nextMoment())
  }

  /** Whether a value whose load began at `loadStart` may be stored under this generation of a tag. */
  isOlderThan(loadStart: Start, key: string, generation: string): boolean {
    if ((this.#invalidated.get(key) ?? 0) > loadStart.moment) return false
    const time = Tagged.timeOf(generation)!
    if (time === 0 || time < loadStart.millis - CLOCK_SKEW_MILLIS) return true
    return (this.#firstSeen.get(generation) ?? Infinity) < loadStart.moment
  }
}

/**
 * Reads each tag once. They are sent all at once, in batches small enough that no connection holds a part of one back,
 * so that it takes one round trip.
 */
export const readTags = (
  path: Path,
  keys: Iterable<string>,
  command: "Get" | "Gets",
  rootCall: RootCall,
  onRead: (reads: TagReads) => void
): void => {
  const batches = Arr.chunksOf(new Set(keys), MAX_UNSLICED_READS)
  gather<ReadonlyArray<string>, Answer>(
    rootCall,
    batches,
    (batch, part) => path.submit(singleOrBatch(batch.map((key) => ({ _tag: command, key }))), part),
    (answers) => {
      const reads = new Map<string, string | MemcachedError | undefined>()
      batches.forEach((batch, position) =>
        outcomePerCommand(answers[position]!, batch.length).forEach((outcome, index) =>
          reads.set(batch[index]!, outcome._tag === "MemcachedError" ? outcome : generationIn(outcome))
        )
      )
      onRead(reads)
    }
  )
}
