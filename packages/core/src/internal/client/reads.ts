import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type { Client } from "../../BaseClient.ts"
import * as BatchResult from "../../BatchResult.ts"
import type { Codec } from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import type { GetResult } from "../../GetResult.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { allOrNothing } from "../backend/allOrNothing.ts"
import type { AnswerTo, Found } from "../backend/answers.ts"
import { type Start, startAt } from "../backend/changes.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import { ask, type Path } from "../backend/path.ts"
import { noCas } from "../backend/replies.ts"
import { distinct, inSlices } from "../backend/slices.ts"
import { OutdatedItem } from "../backend/unusable.ts"
import { type Decoder, decoderOf } from "../formats/values.ts"
import { isInLoader } from "../loading/load.ts"
import type { LoadingView } from "../loading/request.ts"
import { toKeyList, toNewLifetime } from "../support/callArguments.ts"
import { failCounted, recordError } from "../support/metrics.ts"
import type { PendingWork } from "../support/pendingWork.ts"
import type { AnyKeys, CasItem, Item } from "../support/shapes.ts"
import { clockMillis } from "../support/time.ts"

type Read = Command.Get | Command.Gets | Command.Getv | Command.GetAndTouch
type Present = Found | Reply.Versioned

/** The three forms of a read: one key, a batch that fails if any key does, and a batch with an outcome per key. */
export interface Reader<I> {
  readonly one: (key: string) => Effect.Effect<Option.Option<I>, MemcachedError>
  readonly many: (keys: AnyKeys) => Effect.Effect<ReadonlyMap<string, I>, MemcachedError>
  readonly result: (keys: AnyKeys) => Effect.Effect<GetResult<unknown, I>, MemcachedError>
}

/** Inside a loader a stale item is a miss, or what the loader builds on it would be stored as fresh. */
const isStale = (reply: Present): boolean => (reply as Found).isStale === true

/** Builds a function that runs one read. `shape` makes the result from the decoded item and the reply. */
const singleRead = <A, I>(
  path: Path,
  { acceptsText, decode }: Decoder<A>,
  shape: (item: Item<A>, reply: Present) => I,
  hidesStale: boolean
): ((command: Read) => Effect.Effect<Option.Option<I>, MemcachedError>) => {
  const toValue = (reply: Present): Effect.Effect<Option.Option<I>, MemcachedError> => {
    const item = decode(reply)
    return "_tag" in item ? failCounted(item) : Effect.succeed(Option.some(shape(item, reply)))
  }
  const toResult = (answer: AnswerTo<Read> | MemcachedError): Effect.Effect<Option.Option<I>, MemcachedError> => {
    if (answer._tag === "Miss") return Effect.succeedNone
    if (answer._tag === "MemcachedError")
      return answer instanceof OutdatedItem ? Effect.succeedNone : Effect.fail(answer)
    if (!isStale(answer) || !hidesStale) return toValue(answer)
    return Effect.withFiber((fiber) => (isInLoader(fiber) ? Effect.succeedNone : toValue(answer)))
  }
  return (command) => ask(path, command, toResult, acceptsText)
}

export const reader = <A, C extends Read, I>(
  path: Path,
  decoder: Decoder<A> & { readonly readsTokens?: boolean },
  toCommand: (key: string) => C,
  shape: (item: Item<A>, reply: Exclude<AnswerTo<C>, Reply.Miss>) => I,
  pendingWork?: PendingWork
): Reader<I> => {
  const shapeAny = shape as (item: Item<A>, reply: Present) => I
  // A caller that reads a token is about to write. After a false miss its `add` would fail again and again.
  const hidesStale = decoder.readsTokens !== true
  const readOne = singleRead(path, decoder, shapeAny, hidesStale)

  const result: Reader<I>["result"] = (keys) => {
    const list = toKeyList(keys)
    if ("_tag" in list) return failCounted(list)
    return Effect.withFiber((fiber) => {
      const hits = new Map<string, I>()
      const misses = new Set<string>()
      const failures = new Map<string, MemcachedError>()
      const decodeErrors: Array<MemcachedError> = []
      const collect = (key: string, outcome: AnswerTo<Read> | MemcachedError): void => {
        if (outcome._tag === "Miss" || outcome instanceof OutdatedItem) return void misses.add(key)
        if (outcome._tag === "MemcachedError") return void failures.set(key, outcome)
        if (isStale(outcome) && hidesStale && isInLoader(fiber)) return void misses.add(key)
        const item = decoder.decode(outcome)
        if (!("_tag" in item)) return void hits.set(key, shapeAny(item, outcome))
        failures.set(key, item)
        decodeErrors.push(item)
      }
      const reads = inSlices<string, Read>(path, list, distinct(toCommand), collect, decoder.acceptsText)
      return Effect.flatMap(pendingWork?.track(reads) ?? reads, () =>
        Effect.as(Effect.forEach(decodeErrors, recordError), { hits, misses, failures })
      )
    })
  }

  return {
    one: (key) => readOne(toCommand(key)),
    many: (keys) =>
      Effect.flatMap(allOrNothing(result(keys)), ({ failures, hits }) =>
        BatchResult.orFail({ results: hits, failures })
      ),
    result
  }
}

const get = (key: string): Command.Get => ({ _tag: "Get", key })
const gets = (key: string): Command.Gets => ({ _tag: "Gets", key })
const toValue = <A>(item: Item<A>): A => item.value

/** `get` and `getMany`, which use the view's local copies if it has any. */
export const valueReads = <A>({
  copies,
  decoder,
  keyspace,
  tagging
}: LoadingView): Pick<Client<A>, "get" | "getMany"> => {
  const { path, pendingWork } = keyspace
  // Tags need a backend with tokens, and asking for one shows that at once. A tagged item is never plain text.
  const [toCommand, typed] =
    tagging === undefined ? [get, decoder as Decoder<A>] : [gets, { ...decoder, acceptsText: false } as Decoder<A>]
  if (copies === undefined) {
    const values = reader<A, Command.Get | Command.Gets, A>(path, typed, toCommand, toValue, pendingWork)
    return { get: values.one, getMany: values.many }
  }
  const withReply = (item: Item<A>, reply: Found) => ({ item, reply })
  const servers = reader<A, Command.Get | Command.Gets, ReturnType<typeof withReply>>(
    path,
    typed,
    toCommand,
    withReply,
    pendingWork
  )
  const find = (key: string, fiber: Fiber.Fiber<unknown, unknown>, now: number) =>
    isInLoader(fiber) ? undefined : (copies.find(key, now) as Item<A> | undefined)
  const keep = (key: string, { item, reply }: ReturnType<typeof withReply>, start: Start): A => {
    copies.keepRead(key, reply, item, start)
    return item.value
  }
  return {
    get: (key) =>
      Effect.withFiber((fiber) => {
        const now = clockMillis(fiber)
        const copy = find(key, fiber, now)
        if (copy !== undefined) return Effect.succeedSome(copy.value)
        const start = startAt(now)
        return Effect.map(
          servers.one(key),
          Option.map((found) => keep(key, found, start))
        )
      }),
    getMany: (keys) => {
      const list = toKeyList(keys)
      if ("_tag" in list) return failCounted(list)
      return Effect.withFiber((fiber) => {
        const start = startAt(clockMillis(fiber))
        const local = new Map(list.map((key) => [key, find(key, fiber, start.millis)]))
        return Effect.map(servers.many(list.filter((key) => local.get(key) === undefined)), (found) => {
          const values = new Map<string, A>()
          for (const [key, copy] of local) {
            if (copy !== undefined) values.set(key, copy.value)
            else if (found.has(key)) values.set(key, keep(key, found.get(key)!, start))
          }
          return values
        })
      })
    }
  }
}

type Methods = "getWithFlag" | "getResult" | "gets" | "getsMany" | "getsResult" | "getAndTouch"

/** The other reads. Those that return tokens use `tokenPath`. `getAndTouch` uses `writePath`, as it can remove the item. */
export const readMethods = <A>(
  { path, pendingWork }: Keyspace,
  tokenPath: Path,
  writePath: Path,
  codec: Codec<A>
): Pick<Client<A>, Methods> => {
  const decoder = decoderOf(codec)
  // A hit without a token comes from a server that has CAS disabled.
  const decodeWithToken: Decoder<A>["decode"] = (reply) =>
    (reply as Found).token === undefined ? noCas() : decoder.decode(reply)
  const items = reader(path, decoder, get, (item) => item, pendingWork)
  const readAndTouch = singleRead(writePath, decoder, toValue, true)
  const toCasItem = ({ flags, value }: Item<A>, { token }: Found): CasItem<A> => ({ value, flags, token: token! })
  const casItems = reader(
    tokenPath,
    { ...decoder, decode: decodeWithToken, readsTokens: true },
    gets,
    toCasItem,
    pendingWork
  )

  return {
    getWithFlag: items.one,
    getResult: items.result,
    gets: casItems.one,
    getsMany: casItems.many,
    getsResult: casItems.result,
    getAndTouch: (key, expiry) => {
      const lifetime = toNewLifetime(expiry)
      if (lifetime._tag === "MemcachedError") return failCounted(lifetime)
      return readAndTouch({ _tag: "GetAndTouch", key, lifetime })
    }
  }
}
