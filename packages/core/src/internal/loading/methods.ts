/** The client's `getOrLoad` and `getOrLoadMany`: their arguments, and the first read. `loadCall.ts` has the rest. */
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Predicate from "effect/Predicate"
import type { Client, LoadOptions } from "../../BaseClient.ts"
import type * as Command from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { allOrNothing } from "../backend/allOrNothing.ts"
import type { Found } from "../backend/answers.ts"
import { type Start, startAt } from "../backend/changes.ts"
import { ask } from "../backend/path.ts"
import { inSlices } from "../backend/slices.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction, toKeyList } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import type { AnyKeys } from "../support/shapes.ts"
import { clockMillis } from "../support/time.ts"
import { isInLoader } from "./load.ts"
import { LoadCall } from "./loadCall.ts"
import type { CacheMetrics } from "./metrics.ts"
import { type DueKey, isDue, mayBeDue } from "./refreshes.ts"
import {
  type LoadingState,
  type LoadingView,
  type LoadRequest,
  type LoadSettings,
  type ReadResult,
  toSettings
} from "./request.ts"

const WRONG_KEYS = "A batch's loader returned none of the keys that it was given, but others. Nothing was cached."

const checkLoaderResult = (values: unknown): MemcachedError | undefined => {
  const isMap = Predicate.hasProperty(values, "get") && Predicate.hasProperty(values, "has")
  if (!isMap) return invalid("load", "a function that gives an Effect of a Map", values)
  // A row's numeric id would match no key, and every call would load again.
  for (const key of (values as ReadonlyMap<unknown, unknown>).keys?.() ?? [])
    if (typeof key !== "string") return invalid("load", "a function whose Map has strings as keys", key)
  return undefined
}

const checkedLoader =
  ({ misuseLog }: LoadingState, load: (keys: ReadonlyArray<string>) => unknown): LoadRequest["load"] =>
  (keys) =>
    Effect.suspend(() => {
      const loading = load(keys)
      if (!Effect.isEffect(loading)) return failCounted(invalid("load", "a function that gives an Effect", loading))
      return Effect.tap(loading as Effect.Effect<ReadonlyMap<string, unknown>, unknown>, (values) => {
        const problem = checkLoaderResult(values)
        if (problem !== undefined) return failCounted(problem)
        const hasWrongKeys = values.size > 0 && !keys.some((key) => values.has(key))
        return hasWrongKeys ? misuseLog.reportAs(WRONG_KEYS, WRONG_KEYS) : Effect.void
      })
    })

export const loadMethods = <A>(view: LoadingView): Pick<Client<A>, "getOrLoad" | "getOrLoadMany"> => {
  const { client, copies, decoder, keyspace, tagging } = view
  const { path } = keyspace
  const acceptsText = decoder.acceptsText && tagging === undefined

  // An early refresh needs the TTL. Behind a user's `Backend`, refreshes tell one key's items apart by their tokens.
  // An item with an old tag is deleted by its token.
  const needsToken = path.isOpaque || tagging !== undefined
  const readOf = (key: string, { refreshSeconds }: LoadSettings): Command.Get | Command.Gets =>
    refreshSeconds > 0 || needsToken ? { _tag: "Gets", key } : { _tag: "Get", key }

  /** Decodes a hit, counts it and keeps a copy. Undefined if the key must be loaded. */
  const useHit = (key: string, read: ReadResult, metrics: CacheMetrics, start: Start | undefined) => {
    const item = read._tag === "Hit" ? decoder.decode(read) : undefined
    if (item === undefined || "_tag" in item) return undefined
    if ((read as Found).isStale === true) metrics.count.stale(1)
    else metrics.count.hit(1)
    if (start !== undefined) copies!.keepRead(key, read as Found, item, start)
    return item
  }

  const isStaleInLoader = (read: ReadResult, fiber: Fiber.Fiber<unknown, unknown>): boolean =>
    read._tag === "Hit" && read.isStale === true && isInLoader(fiber)

  /** `start` is given if the item may be kept as a copy. */
  const readOne = (
    key: string,
    load: Effect.Effect<unknown, unknown>,
    options: LoadOptions | undefined,
    settings: LoadSettings,
    start: Start | undefined
  ): Effect.Effect<unknown, unknown> => {
    const onRead = (read: ReadResult): Effect.Effect<unknown, unknown> => {
      const metrics = client.metrics.of(options?.name)
      const isPlainHit = read._tag === "Hit" && !mayBeDue(settings, read)
      const plain = isPlainHit ? useHit(key, read, metrics, start) : undefined
      if (plain !== undefined) return Effect.succeed(plain.value)
      return Effect.withFiber((fiber) => {
        const request: LoadRequest = { view, options, settings, metrics, isBatch: false, load: () => load }
        const item = isPlainHit || isStaleInLoader(read, fiber) ? undefined : useHit(key, read, metrics, start)
        if (item !== undefined) {
          const hit = read as Found
          if (isDue(request, fiber, hit, item.value))
            client.refreshes.start(request, fiber, [{ key, token: hit.token }])
          return Effect.succeed(item.value)
        }
        const call = new LoadCall(request, fiber)
        call.add(key, read)
        return Effect.map(call.run(), () => (call.keys[0]!.state as { readonly value: unknown }).value)
      })
    }
    return ask(path, readOf(key, settings), onRead, acceptsText)
  }

  const readMany = (keys: ReadonlyArray<string>, request: LoadRequest, fiber: Fiber.Fiber<unknown, unknown>) => {
    const { metrics, settings } = request
    const call = new LoadCall(request, fiber)
    const due: Array<DueKey> = []
    const start = copies === undefined || isInLoader(fiber) ? undefined : startAt(clockMillis(fiber))
    // Every key gets an entry at once, so that the result keeps the order of `keys`.
    const values = new Map<string, unknown>()
    const toRead: Array<string> = []
    for (const key of keys) {
      if (values.has(key)) continue
      const copy = start && copies!.find(key, start.millis)
      values.set(key, copy?.value)
      if (copy === undefined) toRead.push(key)
    }
    metrics.count.local(values.size - toRead.length)

    let answered = 0
    const onRead = (key: string, read: ReadResult): void => {
      answered++
      const item = isStaleInLoader(read, fiber) ? undefined : useHit(key, read, metrics, start)
      if (item === undefined) return call.add(key, read)
      values.set(key, item.value)
      if (isDue(request, fiber, read as Found, item.value)) due.push({ key, token: (read as Found).token })
    }
    const reads = inSlices<string, Command.Get | Command.Gets>(
      path,
      toRead,
      (key) => readOf(key, settings),
      onRead,
      acceptsText
    )
    // A user's `Backend` may fail a batch as a whole.
    const firstReads = Effect.catch(allOrNothing(reads), (error) =>
      Effect.sync(() => toRead.slice(answered).forEach((key) => onRead(key, error)))
    )
    return Effect.map(
      Effect.flatMap(firstReads, () => call.run()),
      () => {
        if (due.length > 0) client.refreshes.start(request, fiber, due)
        for (const { key, state } of call.keys) {
          if (state._tag === "found") values.set(key, state.value)
          else values.delete(key)
        }
        return values
      }
    )
  }

  return {
    getOrLoad: <E, R>(key: string, load: Effect.Effect<A, E, R>, options?: LoadOptions<A>) => {
      const settings = Effect.isEffect(load) ? toSettings(options) : invalid("load", "an Effect", load)
      if ("_tag" in settings) return failCounted(settings)
      const loader = load as Effect.Effect<A, E>
      const given = options as LoadOptions | undefined
      if (copies === undefined) return readOne(key, loader, given, settings, undefined) as Effect.Effect<A, E>
      return Effect.withFiber((fiber) => {
        if (isInLoader(fiber)) return readOne(key, loader, given, settings, undefined)
        const now = clockMillis(fiber)
        const copy = copies.find(key, now)
        if (copy === undefined) return readOne(key, loader, given, settings, startAt(now))
        client.metrics.of(options?.name).count.local(1)
        return (copy.succeeded ??= Effect.succeed(copy.value))
      }) as Effect.Effect<A, E>
    },

    getOrLoadMany: <E, R>(
      keys: AnyKeys,
      load: (missing: ReadonlyArray<string>) => Effect.Effect<ReadonlyMap<string, A>, E, R>,
      options?: LoadOptions<A>
    ) => {
      const settings = checkFunction("load", load) ?? toSettings(options)
      if ("_tag" in settings) return failCounted(settings)
      const list = toKeyList(keys)
      if ("_tag" in list) return failCounted(list)
      const request: LoadRequest = {
        view,
        options: options as LoadOptions | undefined,
        settings,
        metrics: client.metrics.of(options?.name),
        isBatch: true,
        load: checkedLoader(client, load)
      }
      const all = Effect.withFiber((fiber) => readMany(list, request, fiber))
      return keyspace.pendingWork.track(all as Effect.Effect<ReadonlyMap<string, A>, E>)
    }
  }
}
