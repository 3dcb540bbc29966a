/** The client's `getOrLoad` and `getOrLoadMany`: their arguments, and the first read. `getOrLoad.ts` has the rest. */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Client, LoadOptions } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { allOrNothing } from "../backend/allOrNothing.ts"
import type { Found } from "../backend/answers.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import { ask } from "../backend/path.ts"
import { distinct, inSlices } from "../backend/slices.ts"
import { decoderOf } from "../formats/values.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction, toKeyList } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import { LoadCall } from "./getOrLoad.ts"
import type { DueKey } from "./refreshes.ts"
import { isDue, toSettings } from "./request.ts"
import type { LoadingState, LoadRequest, LoadSettings, ReadResult } from "./request.ts"

const checkLoaderResult = (values: unknown): MemcachedError | undefined => {
  const isMap = Predicate.hasProperty(values, "get") && Predicate.hasProperty(values, "has")
  if (!isMap) return invalid("load", "a function that gives an Effect of a Map", values)
  // A row's numeric id would match no key, and every call would load again.
  for (const key of (values as ReadonlyMap<unknown, unknown>).keys?.() ?? [])
    if (typeof key !== "string") return invalid("load", "a function whose Map has strings as keys", key)
  return undefined
}

const checkedLoader =
  (load: (keys: ReadonlyArray<string>) => unknown): LoadRequest["load"] =>
  (keys) =>
    Effect.suspend(() => {
      const loading = load(keys)
      if (!Effect.isEffect(loading)) return failCounted(invalid("load", "a function that gives an Effect", loading))
      return Effect.tap(loading as ReturnType<LoadRequest["load"]>, (values) => {
        const problem = checkLoaderResult(values)
        return problem === undefined ? Effect.void : failCounted(problem)
      })
    })

export const loadMethods = <A>(
  client: LoadingState,
  keyspace: Keyspace,
  codec: Codec<A>
): Pick<Client<A>, "getOrLoad" | "getOrLoadMany"> => {
  const { path } = keyspace
  const decoder = decoderOf(codec)

  const decode = (read: ReadResult): { readonly value: A } | undefined => {
    const item = read._tag === "Hit" ? decoder.decode(read) : undefined
    return item === undefined || "_tag" in item ? undefined : item
  }

  // An early refresh needs the TTL. Behind a user's `Backend`, refreshes tell one key's items apart by their tokens.
  const readOf = (key: string, { refreshSeconds }: LoadSettings): Command.Get | Command.Gets =>
    refreshSeconds > 0 || path.isOpaque ? { _tag: "Gets", key } : { _tag: "Get", key }

  const toRequest = (settings: LoadSettings, options: unknown, isBatch: boolean, load: LoadRequest["load"]) =>
    ({ client, keyspace, codec, decoder, settings, options, isBatch, load }) as LoadRequest

  return {
    getOrLoad: <E, R>(key: string, load: Effect.Effect<A, E, R>, options?: LoadOptions<A>) => {
      const settings = Effect.isEffect(load) ? toSettings(options) : invalid("load", "an Effect", load)
      if ("_tag" in settings) return failCounted(settings)
      const onRead = (read: ReadResult): Effect.Effect<A, E | MemcachedError, R> => {
        const item = decode(read)
        if (item !== undefined && !isDue(settings, read as Found)) return Effect.succeed(item.value)
        return Effect.withFiber((fiber) => {
          const request = toRequest(settings, options, false, () => load as Effect.Effect<A, E>)
          if (item !== undefined) {
            client.refreshes.start(request, fiber, [{ key, token: (read as Found).token }])
            return Effect.succeed(item.value)
          }
          const call = new LoadCall(request, fiber)
          call.add(key, read)
          return Effect.map(call.run() as Effect.Effect<void, E>, () => call.keys[0]!.value as A)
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
      const request = toRequest(settings, options, true, checkedLoader(load))
      const all = Effect.withFiber((fiber) => {
        const call = new LoadCall(request, fiber)
        const due: Array<DueKey> = []
        // A key that missed gets an entry too, so that the result keeps the order of `keys`.
        const values = new Map<string, unknown>()
        const onRead = (key: string, read: ReadResult): void => {
          const item = decode(read)
          values.set(key, item?.value)
          if (item === undefined) call.add(key, read)
          else if (isDue(settings, read as Found)) due.push({ key, token: (read as Found).token })
        }
        const toRead = distinct((key) => readOf(key, settings))
        const reads = inSlices<string, Command.Get | Command.Gets>(path, list, toRead, onRead, decoder.acceptsText)
        // A user's `Backend` may fail a batch as a whole.
        const firstReads = Effect.catch(allOrNothing(reads), (error) =>
          Effect.sync(() => {
            for (const key of list) if (!values.has(key)) onRead(key, error)
          })
        )
        const loaded = Effect.flatMap(firstReads, () => call.run())
        return Effect.map(loaded, () => {
          if (due.length > 0) client.refreshes.start(request, fiber, due)
          for (const { key, state, value } of call.keys) {
            if (state === "has value") values.set(key, value)
            else values.delete(key)
          }
          return values
        })
      })
      return keyspace.pendingWork.track(all as Effect.Effect<ReadonlyMap<string, A>, E>)
    }
  }
}
