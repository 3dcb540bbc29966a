import * as Effect from "effect/Effect"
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
import type { Keyspace } from "../backend/keyspace.ts"
import { ask, type Path } from "../backend/path.ts"
import { noCas } from "../backend/replies.ts"
import { distinct, inSlices } from "../backend/slices.ts"
import { type Decoder, decoderOf } from "../formats/values.ts"
import { toKeyList, toNewLifetime } from "../support/callArguments.ts"
import { failCounted, recordError } from "../support/metrics.ts"
import type { PendingWork } from "../support/pendingWork.ts"
import type { AnyKeys, CasItem, Item } from "../support/shapes.ts"

type Read = Command.Get | Command.Gets | Command.Getv | Command.GetAndTouch
type Present = Found | Reply.Versioned

/** The three forms of a read: one key, a batch that fails if any key does, and a batch with an outcome per key. */
export interface Reader<I> {
  readonly one: (key: string) => Effect.Effect<Option.Option<I>, MemcachedError>
  readonly many: (keys: AnyKeys) => Effect.Effect<ReadonlyMap<string, I>, MemcachedError>
  readonly result: (keys: AnyKeys) => Effect.Effect<GetResult<unknown, I>, MemcachedError>
}

/** Builds a function that runs one read. `shape` makes the result from the decoded item and the reply. */
const singleRead = <A, I>(
  path: Path,
  { acceptsText, decode }: Decoder<A>,
  shape: (item: Item<A>, reply: Present) => I
): ((command: Read) => Effect.Effect<Option.Option<I>, MemcachedError>) => {
  const toResult = (answer: AnswerTo<Read> | MemcachedError): Effect.Effect<Option.Option<I>, MemcachedError> => {
    if (answer._tag === "Miss") return Effect.succeedNone
    if (answer._tag === "MemcachedError") return Effect.fail(answer)
    const item = decode(answer)
    return "_tag" in item ? failCounted(item) : Effect.succeed(Option.some(shape(item, answer)))
  }
  return (command) => ask(path, command, toResult, acceptsText)
}

export const reader = <A, C extends Read, I>(
  path: Path,
  decoder: Decoder<A>,
  toCommand: (key: string) => C,
  shape: (item: Item<A>, reply: Exclude<AnswerTo<C>, Reply.Miss>) => I,
  pendingWork?: PendingWork
): Reader<I> => {
  const shapeAny = shape as (item: Item<A>, reply: Present) => I
  const readOne = singleRead(path, decoder, shapeAny)

  const result: Reader<I>["result"] = (keys) => {
    const list = toKeyList(keys)
    if ("_tag" in list) return failCounted(list)
    return Effect.suspend(() => {
      const hits = new Map<string, I>()
      const misses = new Set<string>()
      const failures = new Map<string, MemcachedError>()
      const decodeErrors: Array<MemcachedError> = []
      const collect = (key: string, outcome: AnswerTo<Read> | MemcachedError): void => {
        if (outcome._tag === "Miss") return void misses.add(key)
        if (outcome._tag === "MemcachedError") return void failures.set(key, outcome)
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

type Methods = "get" | "getWithFlag" | "getMany" | "getResult" | "gets" | "getsMany" | "getsResult" | "getAndTouch"

/** Reads that return tokens use `tokenPath`. `getAndTouch` uses `writePath`, because it can remove the item. */
export const readMethods = <A>(
  { path, pendingWork }: Keyspace,
  tokenPath: Path,
  writePath: Path,
  codec: Codec<A>
): Pick<Client<A>, Methods> => {
  const decoder = decoderOf(codec)
  // A hit without a token comes from a server that has CAS disabled.
  const withToken: Decoder<A> = {
    ...decoder,
    decode: (reply) => ((reply as Found).token === undefined ? noCas() : decoder.decode(reply))
  }
  const toValue = (item: Item<A>): A => item.value
  const values = reader(path, decoder, get, toValue, pendingWork)
  const items = reader(path, decoder, get, (item) => item, pendingWork)
  const readAndTouch = singleRead(writePath, decoder, toValue)
  const toCasItem = ({ flags, value }: Item<A>, { token }: Found): CasItem<A> => ({ value, flags, token: token! })
  const casItems = reader(tokenPath, withToken, gets, toCasItem, pendingWork)
  return {
    get: values.one,
    getWithFlag: items.one,
    getMany: values.many,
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
