/** The client's `getOrLoad` and `getOrLoadMany`: their arguments, and the first read. `getOrLoad.ts` has the rest. */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Client, LoadOptions } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Found } from "../backend/answers.ts"
import { ask } from "../backend/path.ts"
import { inSlices } from "../backend/slices.ts"
import type { Space } from "../backend/space.ts"
import { decoderOf } from "../formats/values.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction, toKeyList } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import { LoadCall } from "./getOrLoad.ts"
import { isDue, type Settings, toSettings } from "./options.ts"
import type { LoadingState, LoadRequest, ReadResult } from "./request.ts"

const isMap = (u: unknown): u is ReadonlyMap<unknown, unknown> =>
  ["get", "has"].every((name) => Predicate.hasProperty(u, name))

const problemWithResult = (values: unknown): MemcachedError | undefined => {
  if (!isMap(values)) return invalid("load", "a function that gives an Effect of a Map", values)
  // A row's numeric id would match no key, and every call would load again.
  for (const key of values.keys?.() ?? [])
    if (typeof key !== "string") return invalid("load", "a function whose Map has strings as keys", key)
  return undefined
}

const checked =
  (load: (keys: ReadonlyArray<string>) => unknown): LoadRequest["load"] =>
  (keys) =>
    Effect.suspend(() => {
      const loading = load(keys)
      if (!Effect.isEffect(loading)) return failCounted(invalid("load", "a function that gives an Effect", loading))
      return Effect.tap(loading as ReturnType<LoadRequest["load"]>, (values) => {
        const problem = problemWithResult(values)
        return problem === undefined ? Effect.void : failCounted(problem)
      })
    })

const inOrderOf = <A>(keys: ReadonlyArray<string>, values: ReadonlyMap<string, A>): ReadonlyMap<string, A> => {
  const ordered = new Map<string, A>()
  for (const key of keys) if (values.has(key)) ordered.set(key, values.get(key) as A)
  return ordered
}

export const loadMethods = <A>(
  client: LoadingState,
  space: Space,
  codec: Codec<A>
): Pick<Client<A>, "getOrLoad" | "getOrLoadMany"> => {
  const { path } = space
  const decoder = decoderOf(codec)

  const decode = (read: ReadResult): { readonly value: A } | undefined => {
    const item = read._tag === "Hit" ? decoder.decode(read) : undefined
    return item === undefined || "_tag" in item ? undefined : item
  }

  // A hit needs no token, and a TTL only if it may be refreshed early.
  const readOf = (key: string, { refreshSeconds }: Settings): Command.Get | Command.Gets =>
    refreshSeconds > 0 || path.isOpaque ? { _tag: "Gets", key } : { _tag: "Get", key }

  const toRequest = (
    settings: Settings,
    options: LoadOptions<A> | undefined,
    isBatch: boolean,
    load: LoadRequest["load"]
  ): LoadRequest => ({ client, space, codec, decoder, settings, options, isBatch, load }) as LoadRequest

  return {
    getOrLoad: <E, R>(key: string, load: Effect.Effect<A, E, R>, options?: LoadOptions<A>) => {
      const settings = Effect.isEffect(load) ? toSettings(options) : invalid("load", "an Effect", load)
      if ("_tag" in settings) return failCounted(settings)
      const onRead = (read: ReadResult): Effect.Effect<A, E | MemcachedError, R> => {
        const item = decode(read)
        if (item !== undefined && !isDue(settings, read as Found)) return Effect.succeed(item.value)
        return Effect.withFiber((fiber) => {
          const loadOne = () => Effect.map(load as Effect.Effect<A, E>, (value) => new Map<string, A>().set(key, value))
          const call = new LoadCall(toRequest(settings, options, false, loadOne), fiber)
          call.addRead(key, read, item)
          return Effect.map(call.run() as Effect.Effect<void, E>, () => call.values.get(key) as A)
        })
      }
      return ask(path, readOf(key, settings), onRead, decoder.acceptsText)
    },

    getOrLoadMany: <E, R>(
      keys: Parameters<Client<A>["getOrLoadMany"]>[0],
      load: (missing: ReadonlyArray<string>) => Effect.Effect<ReadonlyMap<string, A>, E, R>,
      options?: LoadOptions<A>
    ) => {
      const settings = checkFunction("load", load) ?? toSettings(options)
      if ("_tag" in settings) return failCounted(settings)
      const list = toKeyList(keys)
      if ("_tag" in list) return failCounted(list)
      return Effect.withFiber((fiber) => {
        const call = new LoadCall(toRequest(settings, options, true, checked(load)), fiber)
        const distinct = Array.from(new Set(list))
        let [answered, hits] = [0, 0]
        const onRead = (key: string, read: ReadResult): void => {
          const item = decode(read)
          answered++
          if (item !== undefined) hits++
          call.addRead(key, read, item)
        }
        // A user's `Backend` may fail a batch as a whole.
        const firstReads = Effect.catch(
          inSlices<string, Command.Get | Command.Gets>(
            path,
            distinct,
            (key) => readOf(key, settings),
            onRead,
            decoder.acceptsText
          ),
          (error) => Effect.sync(() => distinct.slice(answered).forEach((key) => onRead(key, error)))
        )
        const values = call.values as ReadonlyMap<string, A>
        return Effect.map(call.run(firstReads) as Effect.Effect<void, E>, () =>
          hits === distinct.length ? values : inOrderOf(distinct, values)
        )
      })
    }
  }
}
