/** Checks tags: those of the items that a tagged view reads, and those of the values that it is about to store. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { constVoid } from "effect/Function"
import * as Predicate from "effect/Predicate"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import { type Answer, type Found, outcomesOf } from "../backend/answers.ts"
import { type Caller, ChildCall, RootCall, type Timing } from "../backend/call.ts"
import type { Start } from "../backend/changes.ts"
import type { Path } from "../backend/path.ts"
import { asUnsent, errorAsValue } from "../backend/replies.ts"
import { OutdatedItem, unusable } from "../backend/unusable.ts"
import * as Tagged from "../formats/tags.ts"
import type { ReadItem } from "../localCache/copies.ts"
import { createGeneration } from "../namespaces/generations.ts"
import { invalid } from "../support/arguments.ts"
import { clockMillis } from "../support/time.ts"
import * as Utf8 from "../support/utf8.ts"
import { readTags, type TagReads, type Tags } from "./tags.ts"

/** `path` is for the client's own keys, since a tag belongs to no namespace. */
export interface TagAccess {
  readonly tags: Tags
  readonly path: Path
}

type Unwrapped = Exclude<ReturnType<typeof Tagged.unwrap>, MemcachedError>

/** A hit's `value` is without the tags. */
type TaggedHit = Found & ReadItem

const OUTDATED = makeError("CodecError", "One of the item's tags has been invalidated or evicted.")

const judge = (hit: Found, { tags, value }: Unwrapped, reads: TagReads): TaggedHit | MemcachedError => {
  let error: MemcachedError | undefined
  for (const [key, generation] of tags) {
    const current = reads.get(key)
    if (typeof current === "object") error = current
    else if (current !== generation) return new OutdatedItem(OUTDATED, hit.token)
  }
  return error ?? { ...hit, value, tagKeys: tags.map(([key]) => key) }
}

const noteAllSeen = (tags: Tags, reads: TagReads, caller: Caller): void => {
  const now = clockMillis(caller)
  for (const read of reads.values()) if (typeof read === "string") tags.noteSeen(read, now)
}

/** A path for reads, on which a hit stays one only if the item is a tagged one and all of its tags still match. */
export const checkingTags = ({ path, tags }: TagAccess, next: Path): Path => ({
  isOpaque: next.isOpaque,
  submit: (command, call) => {
    const onItems = (answer: Answer, timing: Timing): void => {
      const outcomes = outcomesOf(answer)
      const items = outcomes.map((each) => (each._tag === "Hit" ? Tagged.unwrap(Utf8.toBytes(each.value)) : undefined))
      const keys = items.flatMap((item) => (item === undefined || "_tag" in item ? [] : item.tags.map(([key]) => key)))
      readTags(path, keys, "Get", call.rootCall, (reads) => {
        noteAllSeen(tags, reads, call.rootCall)
        const checked = outcomes.map((outcome, index) => {
          const item = items[index]
          if (outcome._tag !== "Hit") return outcome
          return "_tag" in item! ? unusable(item, outcome.token) : judge(outcome, item!, reads)
        })
        call.settle(answer._tag === "Batch" ? { _tag: "Batch", outcomes: checked } : checked[0]!, timing)
      })
    }
    next.submit(command, new ChildCall(call.rootCall, onItems))
  }
})

const overwritten = (): MemcachedError =>
  makeError("CodecError", "A tag's generation has been overwritten. `invalidateTags` repairs that.")

/** The generation of each tag. Those that are missing are created. */
const findGenerations = Effect.fnUntraced(function* ({ path, tags }: TagAccess, keys: Iterable<string>) {
  const reads = new Map(
    yield* Effect.callback<TagReads>((resume) => {
      const rootCall = new RootCall(Fiber.getCurrent()!, constVoid as never, resume, true)
      // Unlike a plain read, this one waits for the delivery of a pending invalidation, and fails on replicas.
      readTags(path, keys, "Gets", rootCall, (found) => resume(Effect.succeed(found)))
      return rootCall
    })
  )
  const create = (key: string) =>
    Effect.map(errorAsValue(createGeneration(path, key, Tagged.newGeneration(0))), (found) => reads.set(key, found))
  const missing = [...reads.keys()].filter((key) => reads.get(key) === undefined)
  yield* Effect.forEach(missing, create, { concurrency: Tagged.MAX_TAGS, discard: true })
  noteAllSeen(tags, reads, yield* Effect.fiber)
  return reads
})

/**
 * For each list of tag keys, the generations to store a value under. With `loadStart`, the result is undefined if one of
 * them may be newer than the load.
 */
export const generationsFor = (
  access: TagAccess,
  tagKeys: ReadonlyArray<ReadonlyArray<string>>,
  loadStart?: Start
): Effect.Effect<ReadonlyArray<Tagged.TagGenerations | MemcachedError | undefined>> =>
  Effect.map(findGenerations(access, tagKeys.flat()), (reads) =>
    tagKeys.map((keys) => {
      const generations: Array<readonly [string, string]> = []
      let error: MemcachedError | undefined
      for (const key of keys) {
        const read = reads.get(key)!
        if (typeof read !== "string") error = asUnsent(read)
        else if (Tagged.timeOf(read) === undefined) error = overwritten()
        else if (loadStart !== undefined && !access.tags.isOlderThan(loadStart, key, read)) return undefined
        else generations.push([key, read])
      }
      return error ?? generations
    })
  )

/** Wraps a user's function from a value to its tags. The result has each tag's key once. */
export const toTagKeys =
  (
    tagsOf: (value: never, key: string) => unknown
  ): ((value: unknown, key: string) => ReadonlyArray<string> | MemcachedError) =>
  (value, key) => {
    let tags: ReadonlyArray<unknown>
    try {
      const given = tagsOf(value as never, key)
      if (typeof given !== "string" && !Predicate.isIterable(given))
        return invalid("tags", "a function that gives a string or an array of strings", given)
      tags = typeof given === "string" ? [given] : [...new Set(given)]
    } catch (cause) {
      return makeError("InvalidArgument", "The `tags` function threw.", { cause })
    }
    if (tags.length > Tagged.MAX_TAGS)
      return makeError("InvalidArgument", `The value has ${tags.length} tags, and an item may have ${Tagged.MAX_TAGS}.`)
    return tags.map(Tagged.checkTag).find(Predicate.isNotUndefined) ?? (tags as ReadonlyArray<string>).map(Tagged.keyOf)
  }
