/**
 * Runs Effect's `PersistedCache` and `RequestResolver.persisted` on memcached. Effect marks those APIs unstable.
 */
import * as Arr from "effect/Array"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Base64Url from "effect/encoding/Base64Url"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Persistence from "effect/persistence/Persistence"
import * as Schema from "effect/Schema"
import { BaseClient, type Client } from "./BaseClient.ts"
import * as BatchResult from "./BatchResult.ts"
import * as Utf8 from "./internal/support/utf8.ts"

/** Names the format, and keeps the stores apart from an application's own keys. */
const NAMESPACE = "persisted1"

/** Leaves 100 bytes for the client's key prefix. */
const LONGEST_PLAIN_KEY = 150

// An entry counts only while it names its store's current generation, so `clear` needs just one write.
const Entry = Schema.fromJsonString(Schema.Tuple([Schema.String, Schema.Unknown]))
const encodeEntry = Schema.encodeEffect(Entry)
const decodeEntry = Schema.decodeEffect(Entry)

const toItemKey = (...parts: ReadonlyArray<string>): Effect.Effect<string> => {
  const name = JSON.stringify(parts)
  const plain = `${NAMESPACE}:${name}`
  if (plain.length <= LONGEST_PLAIN_KEY && !/[^!-~]/.test(plain)) return Effect.succeed(plain)
  const digest = Effect.promise(() => crypto.subtle.digest("SHA-256", new Uint8Array(Utf8.toBytes(name))))
  return Effect.map(digest, (hash) => `${NAMESPACE}#${Base64Url.encode(new Uint8Array(hash))}`)
}

const orPersistenceError = Effect.mapError(
  (cause: Error) =>
    new Persistence.PersistenceError({ message: `memcached persistence failed. ${cause.message}`, cause })
)

const makeStore = Effect.fnUntraced(function* (client: Client<string>, storeId: string) {
  const generationKey = yield* toItemKey(storeId)

  // Random, not counted: after an eviction a counter would start again, and revive cleared entries.
  const newGeneration = Effect.sync(() => crypto.randomUUID())

  const generation = Effect.gen(function* () {
    const known = yield* client.get(generationKey)
    if (Option.isSome(known)) return known.value
    const fresh = yield* newGeneration
    if (yield* client.add(generationKey, fresh)) return fresh
    return Option.getOrElse(yield* client.get(generationKey), () => fresh)
  })

  const getMany = Effect.fnUntraced(function* (keys: Arr.NonEmptyArray<string>) {
    const itemKeys = yield* Effect.forEach(keys, (key) => toItemKey(storeId, key))
    const found = yield* client.getMany([generationKey, ...itemKeys])
    const read = (text: string | undefined) =>
      text === undefined
        ? Effect.undefined
        : Effect.map(decodeEntry(text), ([born, value]) =>
            born === found.get(generationKey) ? (value as object) : undefined
          )
    return yield* Effect.forEach(itemKeys, (itemKey) => read(found.get(itemKey)))
  }, orPersistenceError)

  const setMany = Effect.fnUntraced(function* (
    entries: ReadonlyArray<readonly [string, object, Duration.Duration | undefined]>
  ) {
    const current = yield* generation
    const writes = yield* Effect.forEach(entries, ([key, value, ttl]) =>
      Effect.all({ key: toItemKey(storeId, key), value: encodeEntry([current, value]), ttl: Effect.succeed(ttl) })
    )
    yield* Effect.flatMap(client.storeMany(writes), BatchResult.orFail)
  }, orPersistenceError)

  return {
    get: (key) => Effect.map(getMany([key]), Arr.headNonEmpty),
    getMany,
    set: (key, value, ttl) => setMany([[key, value, ttl]]),
    setMany,
    remove: (key) => toItemKey(storeId, key).pipe(Effect.flatMap(client.delete), Effect.asVoid, orPersistenceError),
    clear: orPersistenceError(Effect.flatMap(newGeneration, (fresh) => client.set(generationKey, fresh)))
  } satisfies Persistence.BackingPersistenceStore
})

/** Provides `BackingPersistence`. Any string is a key, and `clear` empties one store for every process. */
export const layerBacking: Layer.Layer<Persistence.BackingPersistence, never, BaseClient> = Layer.effect(
  Persistence.BackingPersistence,
  BaseClient.useSync((client) => ({ make: (storeId) => makeStore(client.withStrings, storeId) }))
)

/** Provides `Persistence`, which is what `PersistedCache.make` and `RequestResolver.persisted` ask for. */
export const layer: Layer.Layer<Persistence.Persistence, never, BaseClient> = Layer.provide(
  Persistence.layer,
  layerBacking
)
