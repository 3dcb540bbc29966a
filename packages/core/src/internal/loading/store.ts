/** Stores what a loader has returned: on the servers if the key is unchanged, and in the local cache. */
import * as Effect from "effect/Effect"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { isUnsupported, type Outcome } from "../backend/answers.ts"
import { nextMoment, type Start } from "../backend/changes.ts"
import { storeOver } from "../backend/commands.ts"
import type { Path } from "../backend/path.ts"
import { attemptEach, attemptInSlices } from "../backend/slices.ts"
import * as Tagged from "../formats/tags.ts"
import type { EncodedValue } from "../formats/values.ts"
import type { KeyMiss } from "./load.ts"
import {
  encode,
  isCallersMistake,
  LEFT_OUT,
  type LoadingView,
  type LoadRequest,
  type Tagging,
  valueIn
} from "./request.ts"

/** One key's loaded value, and what became of it. */
export interface Loaded {
  readonly value: unknown
  /** Undefined if the value cannot be encoded. Each caller decodes its own value from this. */
  readonly encoded: EncodedValue | undefined
  /**
   * - "overtaken": the server refused it, because the key had changed or gone.
   * - "withheld": it was not sent, because its miss is `isDiscarded`, or one of its tags may have been invalidated.
   * - "not stored": there was an `error`, or the cache had failed before.
   */
  fate: "stored" | "overtaken" | "withheld" | "not stored"
  error: MemcachedError | undefined
  /** The keys of its tags. Undefined unless the view is tagged. */
  tagKeys: ReadonlyArray<string> | undefined
  /** A caller that began after this moment may know of an invalidated tag, and must not get the value. */
  validUntil: number
}

interface Write {
  readonly miss: KeyMiss
  readonly command: Command.Store
}

const toLoaded = (request: LoadRequest, key: string, value: unknown, start: Start): Loaded => {
  const { tagging } = request.view
  const tagKeys = tagging?.tagKeysOf(value, key)
  const encoded = tagKeys !== undefined && "_tag" in tagKeys ? tagKeys : encode(request, value)
  const validUntil = tagging === undefined ? Infinity : start.moment
  return "_tag" in encoded
    ? { value, encoded: undefined, fate: "not stored", error: encoded, tagKeys: undefined, validUntil }
    : { value, encoded, fate: "not stored", error: undefined, tagKeys: tagKeys as Loaded["tagKeys"], validUntil }
}

const asSet = (command: Command.Store): Command.Store => ({ ...command, mode: "set" })

const writeOf = (miss: KeyMiss, encoded: EncodedValue): Write => {
  const command = storeOver(miss.storedKey!, miss.token, encoded)
  // Without a token that is an `add`, which could not replace an unusable item.
  return { miss, command: miss.found === "item to replace" ? asSet(command) : command }
}

/** The writes of the values whose tags have not been invalidated since the load began. */
const taggedWrites = (tagging: Tagging, misses: ReadonlyArray<KeyMiss>, start: Start): Effect.Effect<Array<Write>> => {
  const checkedAt = nextMoment()
  const checks = tagging.generationsFor(
    misses.map(({ loaded }) => loaded!.tagKeys!),
    start
  )
  return Effect.map(checks, (results) =>
    misses.flatMap((miss, index) => {
      const [loaded, generations] = [miss.loaded!, results[index]]
      if (generations === undefined) loaded.fate = "withheld"
      else if ("_tag" in generations) loaded.error = generations
      else {
        loaded.validUntil = checkedAt
        return writeOf(miss, { ...loaded.encoded!, value: Tagged.wrap(loaded.encoded!.value, generations) })
      }
      return []
    })
  )
}

/** Checked when each slice is sent, as the key may be changed between two slices. */
const commandUnlessDiscarded = ({ command, miss }: Write): Command.Store | undefined => {
  if (!miss.isDiscarded) return command
  miss.loaded!.fate = "withheld"
  return undefined
}

const sendWrites = (path: Path, writes: ReadonlyArray<Write>): Effect.Effect<void> => {
  const refusedAdds: Array<Write> = []
  const record = (write: Write, outcome: Outcome): void => {
    const loaded = write.miss.loaded!
    if (write.command.mode === "add" && isUnsupported(outcome)) refusedAdds.push(write)
    else if (outcome._tag === "MemcachedError") loaded.error = outcome
    else loaded.fate = outcome._tag === "Stored" ? "stored" : "overtaken"
  }
  return Effect.flatMap(attemptEach(path, writes, commandUnlessDiscarded, record), () =>
    refusedAdds.length === 0 ? Effect.void : setIfMissing(path, refusedAdds)
  )
}

/** For backends without `add`, such as replicas. A read and then a `set` is the closest substitute. */
const setIfMissing = Effect.fnUntraced(function* (path: Path, writes: ReadonlyArray<Write>) {
  const gets = writes.map(({ command }): Command.Get => ({ _tag: "Get", key: command.key }))
  const reads = yield* attemptInSlices(path, gets)
  const sets = writes.flatMap(({ command, miss }, index) => {
    const read = reads[index]!
    if (read._tag === "Miss") return { miss, command: asSet(command) }
    if (read._tag === "MemcachedError") miss.loaded!.error = read
    else miss.loaded!.fate = "overtaken"
    return []
  })
  yield* sendWrites(path, sets)
})

/** A loaded value is a write of this client, so it replaces any older copy, whichever view loaded it. */
const updateCopies = (
  { client, copies, keyspace }: LoadingView,
  misses: ReadonlyArray<KeyMiss>,
  start: Start
): void => {
  for (const { isDiscarded, key, loaded } of misses) {
    if (loaded?.encoded === undefined || loaded.fate === "withheld" || loaded.fate === "overtaken") continue
    const isRefused = loaded.error !== undefined && isCallersMistake(loaded.error)
    if (copies === undefined || isDiscarded || isRefused) client.localCache.onKeyChange(keyspace.name, key)
    else copies.keepLoaded(key, { ...loaded.encoded, tagKeys: loaded.tagKeys }, start, loaded.fate === "stored")
  }
}

/** Sets `loaded` on each miss that has a value in the loader's `result`. A cache error is recorded there too. */
export const storeLoaded = (
  request: LoadRequest,
  misses: ReadonlyArray<KeyMiss>,
  result: unknown,
  start: Start
): Effect.Effect<void> => {
  const { view } = request
  const { root } = view.client
  const storable: Array<KeyMiss> = []
  for (const miss of misses) {
    const value = valueIn(request, result, miss.key)
    if (value === LEFT_OUT) continue
    miss.loaded = toLoaded(request, miss.key, value, start)
    if (miss.loaded.encoded !== undefined && miss.storedKey !== undefined) storable.push(miss)
  }
  const stored =
    view.tagging === undefined
      ? sendWrites(
          root,
          storable.map((miss) => writeOf(miss, miss.loaded!.encoded!))
        )
      : Effect.flatMap(taggedWrites(view.tagging, storable, start), (writes) => sendWrites(root, writes))
  return Effect.map(stored, () => updateCopies(view, misses, start))
}
