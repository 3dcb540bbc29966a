import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Service } from "../../Backend.ts"
import type { Client } from "../../BaseClient.ts"
import * as BatchResult from "../../BatchResult.ts"
import * as Codec from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import type { GetResult } from "../../GetResult.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { caller, submitOf } from "../direct.ts"
import { toItem } from "../formats/values.ts"
import type { GetText, TextHit } from "../protocol/protocol.ts"
import { toKeyList, toNewLifetime } from "../support/callArguments.ts"
import { failCounted, recordError } from "../support/metrics.ts"
import type { CasItem, Item, Keys } from "../support/shapes.ts"
import { noCas } from "../updates/loop.ts"
import { distinct, inSlices } from "./batches.ts"

type Read = Command.Get | Command.Gets | Command.Getv | Command.GetAndTouch
type Found = Reply.Hit | Reply.Versioned

/** The three forms of one kind of read: one key, all or nothing, and key by key. */
export interface Reader<I> {
  readonly one: (key: string) => Effect.Effect<Option.Option<I>, MemcachedError>
  readonly many: (keys: Keys) => Effect.Effect<ReadonlyMap<string, I>, MemcachedError>
  readonly result: (keys: Keys) => Effect.Effect<GetResult<unknown, I>, MemcachedError>
}

type Decode<A> = (reply: Found) => Item<A> | MemcachedError

/** Runs one read. `shape` makes the result from the decoded item, adding what else the reply holds. */
const singleRead = <A, I>(
  backend: Service,
  decode: Decode<A>,
  shape: (item: Item<A>, reply: Found) => I
): ((command: Read) => Effect.Effect<Option.Option<I>, MemcachedError>) =>
  caller<Read, Option.Option<I>>(backend, (reply) => {
    if (reply._tag === "Miss") return Effect.succeedNone
    const item = decode(reply)
    return "_tag" in item ? failCounted(item) : Effect.succeed(Option.some(shape(item, reply)))
  })

export const reader = <A, C extends Read, I>(
  backend: Service,
  decode: Decode<A>,
  toCommand: (key: string) => C,
  shape: (item: Item<A>, reply: Exclude<Reply.To<C>, Reply.Miss>) => I
): Reader<I> => {
  const toResult = shape as (item: Item<A>, reply: Found) => I
  const call = singleRead(backend, decode, toResult)

  const result: Reader<I>["result"] = (keys) => {
    const list = toKeyList(keys)
    if ("_tag" in list) return failCounted(list)
    return Effect.suspend(() => {
      const hits = new Map<string, I>()
      const misses = new Set<string>()
      const failures = new Map<string, MemcachedError>()
      const undecoded: Array<MemcachedError> = []
      const collect = (key: string, outcome: Reply.To<Read> | MemcachedError): void => {
        if (outcome._tag === "Miss") return void misses.add(key)
        if (outcome._tag === "MemcachedError") return void failures.set(key, outcome)
        const item = decode(outcome)
        if (!("_tag" in item)) return void hits.set(key, toResult(item, outcome))
        failures.set(key, item)
        undecoded.push(item)
      }
      return Effect.flatMap(inSlices<string, Read>(backend, list, distinct(toCommand), collect), () =>
        Effect.as(Effect.forEach(undecoded, recordError), { hits, misses, failures })
      )
    })
  }

  return {
    one: (key) => call(toCommand(key)),
    many: (keys) =>
      Effect.flatMap(result(keys), ({ failures, hits }) => BatchResult.orFail({ results: hits, failures })),
    result
  }
}

const get = (key: string): Command.Get => ({ _tag: "Get", key })
const getText = (key: string): GetText => ({ _tag: "Get", key, asText: true })
const gets = (key: string): Command.Gets => ({ _tag: "Gets", key })

type Methods = "get" | "getWithFlag" | "getMany" | "getResult" | "gets" | "getsMany" | "getsResult" | "getAndTouch"

export const readMethods = <A>(backend: Service, codec: Codec.Codec<A>): Pick<Client<A>, Methods> => {
  const decode: Decode<A> = (reply) => toItem(codec, reply)
  // A hit without a token comes from a server that has CAS disabled.
  const decodeWithToken: Decode<A> = (reply) =>
    reply._tag === "Hit" && reply.token === undefined ? noCas() : decode(reply)

  // On the fast path no filter looks at the bytes, so text can be made straight from the socket's buffer.
  const readsText = (codec as unknown) === Codec.string && submitOf(backend) !== undefined
  const decodeText: Decode<A> = (reply: Found | TextHit) =>
    "text" in reply ? { value: reply.text as A, flags: reply.flags } : decode(reply)
  const plain = <I>(shape: (item: Item<A>) => I): Reader<I> =>
    readsText ? reader(backend, decodeText, getText, shape) : reader(backend, decode, get, shape)

  const toValue = (item: Item<A>): A => item.value
  const values = plain(toValue)
  const items = plain((item) => item)
  const readValue = singleRead(backend, decode, toValue)
  const casItems = reader(backend, decodeWithToken, gets, ({ flags, value }, { token }): CasItem<A> => ({
    value,
    flags,
    token: token!
  }))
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
      return readValue({ _tag: "GetAndTouch", key, lifetime })
    }
  }
}
