/**
 * Implements Effect's `BackingPersistence`. The keys and entries are a stored format, and must stay readable.
 *
 * Each store has a generation, a random string under a key of its own. `clear` replaces it. Where `add` is
 * `Unsupported`, only get, set and delete are used, so that the stores work on replicas too.
 */
import * as Arr from "effect/Array"
import * as Cache from "effect/Cache"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Base64Url from "effect/encoding/Base64Url"
import * as Option from "effect/Option"
import * as Persistence from "effect/persistence/Persistence"
import * as Schema from "effect/Schema"
import type { Client } from "../../BaseClient.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { isUnavailable, isUnsupported } from "../backend/answers.ts"
import * as Utf8 from "../support/utf8.ts"

/** Names the format, and keeps the stores apart from an application's own keys. */
const FORMAT_PREFIX = "persisted1"

/** Longer keys are hashed, which leaves 100 bytes for the client's key prefix. */
const MAX_PLAIN_KEY_BYTES = 150

// An entry is [generation, value]. It is a miss unless the generation is current, so `clear` needs just one write.
const Entry = Schema.fromJsonString(Schema.Tuple([Schema.String, Schema.Unknown]))
const encodeEntry = Schema.encodeEffect(Entry)
const decodeEntry = Schema.decodeEffect(Entry)

const toItemKey = (...parts: ReadonlyArray<string>): Effect.Effect<string> => {
  const name = JSON.stringify(parts)
  const plain = `${FORMAT_PREFIX}:${name}`
  if (plain.length <= MAX_PLAIN_KEY_BYTES && !/[^!-~]/.test(plain)) return Effect.succeed(plain)
  const digest = Effect.promise(() => crypto.subtle.digest("SHA-256", new Uint8Array(Utf8.toBytes(name))))
  return Effect.map(digest, (hash) => `${FORMAT_PREFIX}#${Base64Url.encode(new Uint8Array(hash))}`)
}

const orPersistenceError = Effect.mapError(
  (cause: Error) =>
    new Persistence.PersistenceError({ message: `memcached persistence failed. ${cause.message}`, cause })
)

// Random, because a counter would restart after an eviction and bring cleared entries back.
const newGeneration = Effect.sync(() => crypto.randomUUID())

/** Builds a function that reads the generation under a key, and creates it if there is none. */
const makeGenerationReader = Effect.fnUntraced(function* (client: Client<string>) {
  const getOrElse = (key: string, create: Effect.Effect<string, MemcachedError>) =>
    Effect.flatMap(client.get(key), Option.match({ onNone: () => create, onSome: Effect.succeed }))

  const byAdd = Effect.fnUntraced(function* (key: string) {
    const fresh = yield* newGeneration
    return (yield* client.add(key, fresh)) ? fresh : yield* getOrElse(key, Effect.succeed(fresh))
  })

  // Replicas have no `add`. Concurrent writers share one `set`, or each would invalidate the others' entries. The cache
  // keeps nothing: it only shares a lookup that is in progress.
  const setFresh = (key: string) => Effect.tap(newGeneration, (fresh) => client.set(key, fresh))
  const lookup = (key: string) => getOrElse(key, setFresh(key))
  const bySet = yield* Cache.make({ lookup, capacity: Infinity, timeToLive: 0 })

  return (key: string) =>
    getOrElse(
      key,
      Effect.catchIf(byAdd(key), isUnsupported, () => Cache.get(bySet, key))
    )
})

/** Handles a failed read or write. If it succeeds, the failed keys count as misses, or are not stored. */
type OnError = (error: MemcachedError) => Effect.Effect<void, MemcachedError>

interface Backing {
  readonly client: Client<string>
  readonly generationOf: (key: string) => Effect.Effect<string, MemcachedError>
  readonly onError: OnError
}

const makeStore = Effect.fnUntraced(function* ({ client, generationOf, onError }: Backing, storeId: string) {
  const generationKey = yield* toItemKey(storeId)

  /** Reports one error for a batch. It prefers one that is not an outage, since `onError` may ignore outages. */
  const onFailures = (failures: ReadonlyMap<string, MemcachedError>) => {
    const errors = [...failures.values()]
    return errors.length === 0 ? Effect.void : onError(errors.find((error) => !isUnavailable(error)) ?? errors[0]!)
  }

  const getMany = Effect.fnUntraced(function* (keys: Arr.NonEmptyArray<string>) {
    const itemKeys = yield* Effect.forEach(keys, (key) => toItemKey(storeId, key))
    const { failures, hits } = yield* client.getResult([generationKey, ...itemKeys])
    yield* onFailures(failures)
    const read = (text: string | undefined) =>
      text === undefined
        ? Effect.undefined
        : Effect.map(decodeEntry(text), ([generation, value]) =>
            generation === hits.get(generationKey)?.value ? (value as object) : undefined
          )
    return yield* Effect.forEach(itemKeys, (itemKey) => read(hits.get(itemKey)?.value))
  }, orPersistenceError)

  const setMany = Effect.fnUntraced(function* (
    entries: ReadonlyArray<readonly [string, object, Duration.Duration | undefined]>
  ) {
    const generation = yield* Effect.catch(generationOf(generationKey), onError)
    if (generation === undefined) return // `onError` has ignored the failure.
    const writes = yield* Effect.forEach(entries, ([key, value, ttl]) =>
      Effect.all({ key: toItemKey(storeId, key), value: encodeEntry([generation, value]), ttl: Effect.succeed(ttl) })
    )
    yield* onFailures((yield* client.storeMany(writes)).failures)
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

export const makeBacking = (
  client: Client<string>,
  onError: OnError
): Effect.Effect<Persistence.BackingPersistence["Service"]> =>
  Effect.map(makeGenerationReader(client), (generationOf) => ({
    make: (storeId) => makeStore({ client, generationOf, onError }, storeId)
  }))
