/**
 * The stores of Effect's `BackingPersistence`. Their keys and entries are a stored format.
 *
 * They use only get, set and delete where `add` is missing, so that they work on replicas too.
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
import { isUnreachable, type MemcachedError } from "../../MemcachedError.ts"
import * as Utf8 from "../support/utf8.ts"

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

// Random, not counted: after an eviction a counter would start again, and revive cleared entries.
const newGeneration = Effect.sync(() => crypto.randomUUID())

/** Gives the generation under a key, and creates it if there is none. */
const makeGenerations = Effect.fnUntraced(function* (client: Client<string>) {
  const orCreate = (key: string, create: Effect.Effect<string, MemcachedError>) =>
    Effect.flatMap(client.get(key), Option.match({ onNone: () => create, onSome: Effect.succeed }))

  const byAdd = Effect.fnUntraced(function* (key: string) {
    const fresh = yield* newGeneration
    return (yield* client.add(key, fresh)) ? fresh : yield* orCreate(key, Effect.succeed(fresh))
  })

  // Replicas have no `add`. Writers that each set a generation would void each other's entries, so they share one call.
  const bySet = yield* Cache.make({
    lookup: (key: string) =>
      orCreate(
        key,
        Effect.tap(newGeneration, (fresh) => client.set(key, fresh))
      ),
    capacity: Infinity,
    timeToLive: 0
  })

  const isUnsupported = (error: MemcachedError): boolean => error.reason._tag === "Unsupported"
  return (key: string) =>
    orCreate(
      key,
      Effect.catchIf(byAdd(key), isUnsupported, () => Cache.get(bySet, key))
    )
})

/** Decides whether a fault of a lookup or of a write fails the call. If not, its keys are misses, or are not stored. */
export type OnFault = (error: MemcachedError) => Effect.Effect<void, MemcachedError>

interface Backing {
  readonly client: Client<string>
  readonly generationOf: (key: string) => Effect.Effect<string, MemcachedError>
  readonly onFault: OnFault
}

const makeStore = Effect.fnUntraced(function* ({ client, generationOf, onFault }: Backing, storeId: string) {
  const generationKey = yield* toItemKey(storeId)

  /** One fault speaks for a batch: one that is no outage, if there is any. */
  const onFailures = (failures: ReadonlyMap<string, MemcachedError>) => {
    const errors = [...failures.values()]
    return errors.length === 0 ? Effect.void : onFault(errors.find((error) => !isUnreachable(error)) ?? errors[0]!)
  }

  const getMany = Effect.fnUntraced(function* (keys: Arr.NonEmptyArray<string>) {
    const itemKeys = yield* Effect.forEach(keys, (key) => toItemKey(storeId, key))
    const { failures, hits } = yield* client.getResult([generationKey, ...itemKeys])
    yield* onFailures(failures)
    const read = (text: string | undefined) =>
      text === undefined
        ? Effect.undefined
        : Effect.map(decodeEntry(text), ([born, value]) =>
            born === hits.get(generationKey)?.value ? (value as object) : undefined
          )
    return yield* Effect.forEach(itemKeys, (itemKey) => read(hits.get(itemKey)?.value))
  }, orPersistenceError)

  const setMany = Effect.fnUntraced(function* (
    entries: ReadonlyArray<readonly [string, object, Duration.Duration | undefined]>
  ) {
    const current = yield* Effect.catch(generationOf(generationKey), onFault)
    if (current === undefined) return
    const writes = yield* Effect.forEach(entries, ([key, value, ttl]) =>
      Effect.all({ key: toItemKey(storeId, key), value: encodeEntry([current, value]), ttl: Effect.succeed(ttl) })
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
  onFault: OnFault
): Effect.Effect<Persistence.BackingPersistence["Service"]> =>
  Effect.map(makeGenerations(client), (generationOf) => ({
    make: (storeId) => makeStore({ client, generationOf, onFault }, storeId)
  }))
