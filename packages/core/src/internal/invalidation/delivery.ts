/** One attempt to deliver invalidations: from the names that they hold to commands on today's generations. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Command from "../../Command.ts"
import { isUnreachable, type MemcachedError } from "../../MemcachedError.ts"
import type { Outcome } from "../backend/answers.ts"
import { deleteOf } from "../backend/commands.ts"
import { namesIn } from "../backend/keyspace.ts"
import type { Path } from "../backend/path.ts"
import { errorAsValue } from "../backend/replies.ts"
import { attemptEach, attemptInSlices } from "../backend/slices.ts"
import { markStaleForAtMost } from "../backend/staleMarks.ts"
import * as Keys from "../formats/namespaceKeys.ts"
import * as Tagged from "../formats/tags.ts"
import { type Generations, storeGeneration } from "../namespaces/generations.ts"

/** It holds names and not stored keys, since a namespace's generation may be unreadable now, or change. */
export interface Invalidation {
  readonly kind: "key" | "namespace" | "tag"
  /** The name of the keyspace that holds the key or the namespace. Tags are in the client's own. */
  readonly name: string
  /** The key, the namespace's own encoded name, or the key of the tag. */
  readonly key: string
  /** Until when the old value may be served as stale, in milliseconds since 1970. 0 deletes it. */
  readonly staleUntil: number
}

/** Undefined if the invalidation was delivered. */
export type DeliveryResult = MemcachedError | undefined

export interface Destination {
  /** Takes keys that already have their namespace's prefix. */
  readonly path: Path
  readonly generations: Generations
  /** Told of each generation of a tag that a server has taken. */
  readonly onTagWritten: (generation: string, nowMillis: number) => void
}

const MARKS_AT_ONCE = 500

const storedKeyOf = ({ key, kind }: Invalidation, stem: Keys.Stem): string => {
  if (kind === "namespace") return Keys.generationKey(stem, key)
  return stem === undefined ? key : Keys.itemPrefix(stem) + key
}

const toResult = (outcome: Outcome): DeliveryResult => (outcome._tag === "MemcachedError" ? outcome : undefined)

/**
 * For a namespace whose generations are missing or unreadable. Nothing is sent, but a bad key must still be refused, so
 * each is checked under a prefix of the right length.
 */
const checkKeys = (path: Path, list: ReadonlyArray<Invalidation>, otherwise: DeliveryResult) => {
  const stem = namesIn(list[0]!.name).reduce<Keys.Stem>(
    (outer, name) => Keys.stemOf(Keys.generationKey(outer, name), Keys.newGeneration()),
    undefined
  )
  const lookups = list.map((each): Command.Locate => ({ _tag: "Locate", key: storedKeyOf(each, stem) }))
  return Effect.map(attemptInSlices(path, lookups), (outcomes) =>
    outcomes.map(toResult).map((error) => (error?.reason._tag === "InvalidKey" ? error : otherwise))
  )
}

/**
 * Delivers invalidations that are all in one keyspace, and returns a result for each. One for which `isStillWanted` has
 * become false is not sent, and has no entry.
 */
export const deliver = Effect.fnUntraced(function* <I extends Invalidation>(
  { generations, onTagWritten, path }: Destination,
  list: ReadonlyArray<I>,
  isStillWanted: (invalidation: I) => boolean
): Effect.fn.Return<Map<I, DeliveryResult>> {
  const found = yield* errorAsValue(generations.findStem(list[0]!.name))
  if (found._tag !== "Some") {
    const checked = yield* checkKeys(path, list, found._tag === "None" ? undefined : found)
    return new Map(list.map((each, index) => [each, checked[index]]))
  }
  const clock = yield* Clock.Clock
  const results = new Map<I, DeliveryResult>()

  const markOrLeave = (each: I): Effect.Effect<unknown> => {
    const millis = each.staleUntil - clock.currentTimeMillisUnsafe()
    if (millis <= 0 || !isStillWanted(each)) return Effect.void
    return Effect.match(
      markStaleForAtMost(path, storedKeyOf(each, found.value), millis, () => isStillWanted(each)),
      {
        onSuccess: () => isStillWanted(each) && results.set(each, undefined),
        // Any other error means that the item cannot be marked, so it is left for the deletes below.
        onFailure: (error) => isUnreachable(error) && results.set(each, error)
      }
    )
  }
  const toMark = list.filter(({ staleUntil }) => staleUntil > 0)
  if (toMark.length > 0) yield* Effect.forEach(toMark, markOrLeave, { concurrency: MARKS_AT_ONCE, discard: true })

  const rest = list.filter((each) => !results.has(each))
  const tagGenerations = new Map<I, string>()
  const toCommand = (each: I): Command.Delete | Command.Store | undefined => {
    if (!isStillWanted(each)) return undefined
    const key = storedKeyOf(each, found.value)
    if (each.kind === "key") return deleteOf(key)
    // A time of 0 would say that a reader created it.
    if (each.kind === "tag")
      tagGenerations.set(each, Tagged.newGeneration(Math.max(1, clock.currentTimeMillisUnsafe())))
    return storeGeneration("set", key, tagGenerations.get(each) ?? Keys.newGeneration())
  }
  yield* attemptEach(path, rest, toCommand, (each, outcome) => {
    results.set(each, toResult(outcome))
    const generation = tagGenerations.get(each)
    if (generation !== undefined && outcome._tag === "Stored") onTagWritten(generation, clock.currentTimeMillisUnsafe())
  })
  return results
})
