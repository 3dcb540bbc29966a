import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Service } from "../../Backend.ts"
import type { Client } from "../../BaseClient.ts"
import * as BatchResult from "../../BatchResult.ts"
import type { Codec } from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import type { GetResult } from "../../GetResult.ts"
import type { CasItem, Item, Keys } from "../../Item.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { noCas } from "../cas/loop.ts"
import { mapValues } from "../filters/filter.ts"
import { failCounted, recordError } from "../metrics.ts"
import { forever, toKeyList, toLifetime } from "./arguments.ts"
import { distinct, inSlices } from "./batches.ts"
import { toItem } from "./values.ts"

type Read = Command.Get | Command.Gets | Command.Getv
type Found<C extends Read> = Exclude<Reply.To<C>, Reply.Miss>

/** The three forms of one kind of read: one key, all or nothing, and key by key. */
export interface Reader<I> {
  readonly one: (key: string) => Effect.Effect<Option.Option<I>, MemcachedError>
  readonly many: (keys: Keys) => Effect.Effect<ReadonlyMap<string, I>, MemcachedError>
  readonly result: (keys: Keys) => Effect.Effect<GetResult<unknown, I>, MemcachedError>
}

type Shape<A, C extends Read, I> = (item: Item<A>, reply: Found<C>) => I

const fromReply =
  <A, C extends Read, I>(codec: Codec<A>, shape: Shape<A, C, I>) =>
  (reply: Reply.To<Read>): Effect.Effect<Option.Option<I>, MemcachedError> => {
    if (reply._tag === "Miss") return Effect.succeedNone
    const item = toItem(codec, reply)
    return "_tag" in item ? failCounted(item) : Effect.succeed(Option.some(shape(item, reply as Found<C>)))
  }

export const reader = <A, C extends Read, I>(
  backend: Service,
  codec: Codec<A>,
  toCommand: (key: string) => C,
  shape: Shape<A, C, I>
): Reader<I> => {
  const onReply = fromReply(codec, shape)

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
        const item = outcome._tag === "MemcachedError" ? outcome : toItem(codec, outcome)
        if (!("_tag" in item)) return void hits.set(key, shape(item, outcome as Found<C>))
        failures.set(key, item)
        if (item !== outcome) undecoded.push(item)
      }
      return Effect.flatMap(inSlices<string, Read>(backend, list, distinct(toCommand), collect), () =>
        Effect.as(Effect.forEach(undecoded, recordError), { hits, misses, failures })
      )
    })
  }

  return {
    one: (key) => Effect.flatMap(backend.execute<Read>(toCommand(key)), onReply),
    many: (keys) =>
      Effect.flatMap(result(keys), ({ failures, hits }) => BatchResult.orFail({ results: hits, failures })),
    result
  }
}

/** A hit without a token comes from a server that has CAS disabled. */
const requireTokens = (backend: Service): Service =>
  mapValues(backend, (reply) => Effect.succeed("token" in reply && reply.token === undefined ? noCas() : reply))

type Methods = "get" | "getWithFlag" | "getMany" | "getResult" | "gets" | "getsMany" | "getsResult" | "getAndTouch"

export const readMethods = <A>(backend: Service, codec: Codec<A>): Pick<Client<A>, Methods> => {
  const get = (key: string): Command.Get => ({ _tag: "Get", key })
  const gets = (key: string): Command.Gets => ({ _tag: "Gets", key })
  const toValue = (item: Item<A>): A => item.value
  const values = reader(backend, codec, get, toValue)
  const items = reader(backend, codec, get, (item) => item)
  const casItems = reader(requireTokens(backend), codec, gets, ({ flags, value }, { token }): CasItem<A> => ({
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
      const lifetime = toLifetime(expiry) ?? forever
      if (lifetime._tag === "MemcachedError") return failCounted(lifetime)
      return Effect.flatMap(backend.execute({ _tag: "GetAndTouch", key, lifetime }), fromReply(codec, toValue))
    }
  }
}
