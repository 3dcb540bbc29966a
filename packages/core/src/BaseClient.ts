import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type { Schedule } from "effect/Schedule"
import type * as Schema from "effect/Schema"
import type { Scope } from "effect/Scope"
import type { Stream } from "effect/Stream"
import * as Backend from "./Backend.ts"
import type { BatchResult } from "./BatchResult.ts"
import type { CasResult } from "./CasResult.ts"
import type { CasToken } from "./CasToken.ts"
import type { Change } from "./Change.ts"
import type { Codec } from "./Codec.ts"
import type { GetResult, GetsResult } from "./GetResult.ts"
import { toPath } from "./internal/backend/adapters.ts"
import { isUnavailable } from "./internal/backend/answers.ts"
import { makeMethods } from "./internal/client/client.ts"
import type { AnyKeys, CasItem, Expiry, Item, StoreOptions, WriteOptions } from "./internal/support/shapes.ts"
import { withViews } from "./internal/support/views.ts"
import type { MemcachedError } from "./MemcachedError.ts"

export type { CasItem, Expiry, Item, Keys, StoreOptions, WriteOptions } from "./internal/support/shapes.ts"

/** The options of `incr` and `decr`. The expiry needs `initial`, and applies only when the call creates the counter. */
export interface CounterOptions extends Expiry {
  /** Stored and returned on a miss, without applying the delta. Default: a miss returns `None` and stores nothing. */
  readonly initial?: bigint | number | undefined
}

/**
 * The options of `update` and `modify`. Flags and expiry default to the item's own, but only the meta protocol reports
 * the expiry, so give one on text and binary.
 */
export interface UpdateOptions extends WriteOptions {
  /**
   * The pauses between attempts. When it ends, the call fails with `Contended`. Default: 60 jittered retries over about
   * five seconds.
   */
  readonly retry?: Schedule<unknown> | undefined
}

/** The options of `getOrLoad` and `getOrLoadMany`. */
export interface LoadOptions<A = unknown> extends WriteOptions {
  /**
   * The `cache` attribute of this call's metrics and of its loader's span, default `"default"`. Name a kind of value, such
   * as `"users"`, and never one key: names beyond the first 100 are counted as `"other"`.
   */
  readonly name?: string | undefined
  /** Chooses each loaded value's TTL, such as a short one for "not found". Cannot be used with `ttl` or `expiresAt`. */
  readonly ttlOf?: ((value: A) => Expiry["ttl"]) | undefined
  /** Reload in the background once less than this is left of the TTL. Default: never. Needs the meta protocol. */
  readonly refreshWithin?: Expiry["ttl"]
  /**
   * How long to wait for another process's load before loading too, counted from when this client first saw its lease.
   * Default 3 seconds.
   */
  readonly maxWait?: Expiry["ttl"]
  /**
   * How long a load's lease lasts, default 30 seconds. After that others stop waiting for it, and its value is returned
   * but not stored.
   */
  readonly leaseTtl?: Expiry["ttl"]
  /** On a cache error, `"load"` (the default) logs and counts it and continues without the cache. `"fail"` fails. */
  readonly onCacheError?: "load" | "fail" | undefined
}

/** The methods that are safe on replicas. Code typed against it runs on `BaseClient` and on `PoolingReadRepair`. */
export interface SimpleClient<A> {
  /** The value, or `None` on a miss. */
  get(key: string): Effect.Effect<Option.Option<A>, MemcachedError>
  /** The value with its flags. */
  getWithFlag(key: string): Effect.Effect<Option.Option<Item<A>>, MemcachedError>
  /** The values of the keys that were found. Fails if any key failed; use `getResult` to keep the others. */
  getMany(keys: AnyKeys): Effect.Effect<ReadonlyMap<string, A>, MemcachedError>
  /** Hits, misses and failures, key by key. */
  getResult(keys: AnyKeys): Effect.Effect<GetResult<A>, MemcachedError>
  /**
   * Stores the value, by default with the view's TTL or else no expiry. The value is encoded and copied when this is
   * called, not when the effect runs.
   */
  set(key: string, value: A, options?: WriteOptions): Effect.Effect<void, MemcachedError>
  /** Removes the item. Returns false if there was none. */
  delete(key: string): Effect.Effect<boolean, MemcachedError>

  /** A view with another codec. It replaces this view's codec and shares the connections. */
  adapt<B>(codec: Codec<B>): SimpleClient<B>
  /** A view that stores a schema's values as plain JSON. */
  withSchema<B, I>(schema: Schema.Codec<B, I>): SimpleClient<B>
  /** A view that stores text as UTF-8. */
  readonly withStrings: SimpleClient<string>
  /** A view of the stored bytes. */
  readonly withBytes: SimpleClient<Uint8Array>
}

/** The whole client, for values of one type. */
export interface Client<A> extends SimpleClient<A> {
  /** The item with its token. `Unsupported` on a server with CAS disabled. */
  gets(key: string): Effect.Effect<Option.Option<CasItem<A>>, MemcachedError>
  /** The hits with their tokens. Fails if any key failed. */
  getsMany(keys: AnyKeys): Effect.Effect<ReadonlyMap<string, CasItem<A>>, MemcachedError>
  /** Hits with their tokens, misses and failures, key by key. */
  getsResult(keys: AnyKeys): Effect.Effect<GetsResult<A>, MemcachedError>

  /**
   * Stores with an optional condition. Returns `Exists` if `"absent"` or the token did not match the item, and
   * `NotFound` if the condition needed an item and there was none.
   */
  store(key: string, value: A, options?: StoreOptions): Effect.Effect<CasResult, MemcachedError>
  /** Stores all the pairs. Fails if any key failed, in which case the others have still been stored. */
  setMany(
    entries: Iterable<readonly [key: string, value: A]>,
    options?: WriteOptions
  ): Effect.Effect<void, MemcachedError>
  /**
   * Several writes with shared options, which an entry's own expiry, flags or condition overrides. It succeeds even if
   * every key fails, so check `failures`.
   */
  storeMany(
    entries: Iterable<{ readonly key: string; readonly value: A } & StoreOptions>,
    options: Omit<StoreOptions, "token"> | undefined
  ): Effect.Effect<BatchResult<CasResult>, MemcachedError>
  /**
   * Several writes, each with its own options and outcome. It is not a transaction, and it succeeds even if every key
   * fails, so check `failures`.
   */
  storeMany(
    entries: Iterable<{ readonly key: string; readonly value: A } & StoreOptions>
  ): Effect.Effect<BatchResult<CasResult>, MemcachedError>
  /** Stores only if there is no item. Returns whether it stored. */
  add(key: string, value: A, options?: WriteOptions): Effect.Effect<boolean, MemcachedError>
  /** Stores only if there is an item. Returns whether it stored. */
  replace(key: string, value: A, options?: WriteOptions): Effect.Effect<boolean, MemcachedError>
  /** Stores only if the item still has the token. Like `set`, it resets flags and expiry unless given them. */
  checkAndSet(key: string, value: A, token: CasToken, options?: WriteOptions): Effect.Effect<CasResult, MemcachedError>
  /** Adds bytes at the end; false on a miss. `Unsupported` unless the codec is `joinable`. */
  append(key: string, value: A): Effect.Effect<boolean, MemcachedError>
  /** Adds bytes at the start; false on a miss. `Unsupported` unless the codec is `joinable`. */
  prepend(key: string, value: A): Effect.Effect<boolean, MemcachedError>

  /** Deletes only if the item still has the token. */
  checkAndDelete(key: string, token: CasToken): Effect.Effect<"Deleted" | "Exists" | "NotFound", MemcachedError>
  /** Removes the items, and returns for each key whether there was one. It succeeds even if every key fails. */
  deleteMany(keys: AnyKeys): Effect.Effect<BatchResult<boolean>, MemcachedError>
  /** Adds `delta` to a decimal counter, or creates it with `initial`. The result is always `Some`. */
  incr(
    key: string,
    delta: bigint | number | undefined,
    options: CounterOptions & { readonly initial: bigint | number }
  ): Effect.Effect<Option.Some<bigint>, MemcachedError>
  /** Adds `delta`, default 1, to a decimal counter, wrapping at 2^64. `None` on a miss. */
  incr(
    key: string,
    delta?: bigint | number,
    options?: CounterOptions
  ): Effect.Effect<Option.Option<bigint>, MemcachedError>
  /** Subtracts `delta` from a decimal counter, or creates it with `initial`. The result is always `Some`. */
  decr(
    key: string,
    delta: bigint | number | undefined,
    options: CounterOptions & { readonly initial: bigint | number }
  ): Effect.Effect<Option.Some<bigint>, MemcachedError>
  /** Subtracts `delta`, default 1, stopping at 0. `None` on a miss. */
  decr(
    key: string,
    delta?: bigint | number,
    options?: CounterOptions
  ): Effect.Effect<Option.Option<bigint>, MemcachedError>
  /** Gives the item a new expiry; `{}` means none. False on a miss. */
  touch(key: string, expiry: Expiry): Effect.Effect<boolean, MemcachedError>
  /** `get` and `touch` in one step. `Unsupported` through twemproxy. */
  getAndTouch(key: string, expiry: Expiry): Effect.Effect<Option.Option<A>, MemcachedError>

  /**
   * Replaces the value atomically, and returns what it stored. `f` may run more than once. If it throws, that is a
   * defect.
   *
   * @example
   * ```ts
   * const level = stock.update("tea", (current) => Option.getOrElse(current, () => 0) + 10)
   * ```
   */
  update(key: string, f: (current: Option.Option<A>) => A, options?: UpdateOptions): Effect.Effect<A, MemcachedError>
  /** The general form of `update`: `f` returns an Effect of a result and a `Change`. It may run more than once. */
  modify<B, E, R>(
    key: string,
    f: (current: Option.Option<A>) => Effect.Effect<readonly [result: B, change: Change<A>], E, R>,
    options?: UpdateOptions
  ): Effect.Effect<B, E | MemcachedError, R>
  /** The same, for an `f` whose branches return results of different types. */
  modify<Step extends Effect.Effect<readonly [result: unknown, change: Change<A>], unknown, unknown>>(
    key: string,
    f: (current: Option.Option<A>) => Step,
    options?: UpdateOptions
  ): Effect.Effect<Effect.Success<Step>[0], Effect.Error<Step> | MemcachedError, Effect.Services<Step>>
  /**
   * Returns the cached value, or on a miss runs `load` and caches its result. Concurrent callers share one load's value
   * or error, so use one loader per key.
   *
   * @example
   * ```ts
   * const user = users.getOrLoad(`user:${id}`, findUser(id), { ttl: "5 minutes" })
   * ```
   */
  getOrLoad<E, R>(
    key: string,
    load: Effect.Effect<A, E, R>,
    options?: LoadOptions<A>
  ): Effect.Effect<A, E | MemcachedError, R>
  /**
   * `getOrLoad` for each key. `load` receives the keys that this caller must load, and a key that it omits is left out
   * of the result.
   */
  getOrLoadMany<E, R>(
    keys: AnyKeys,
    load: (missing: ReadonlyArray<string>) => Effect.Effect<ReadonlyMap<string, A>, E, R>,
    options?: LoadOptions<A>
  ): Effect.Effect<ReadonlyMap<string, A>, E | MemcachedError, R>
  /**
   * Removes the keys' old values after a change in the database. If a server is down it still succeeds: this client
   * stops serving those keys, and deletes them when the server is back, unless the process dies first. It fails only
   * for a bad argument, or with `Overloaded` when 100,000 invalidations are pending.
   *
   * With `staleFor`, readers may get the old value for at most that long, while `getOrLoad` refreshes it. Default: none.
   *
   * @example
   * ```ts
   * const renamed = Effect.andThen(updateUser(id, name), users.invalidate(`user:${id}`))
   * ```
   */
  invalidate(
    keys: string | AnyKeys,
    options?: { readonly staleFor?: Expiry["ttl"] }
  ): Effect.Effect<void, MemcachedError>
  /**
   * `invalidate` for every `TaggedCache` item that has one of these tags, in any namespace. `Unsupported` on replicas.
   * Call it after `invalidate` for the records that those items are built from: it is repeated if they arrive late.
   */
  invalidateTags(tags: string | AnyKeys): Effect.Effect<void, MemcachedError>
  /** `invalidate` for a whole namespace, with those nested in it. `InvalidArgument` on a client that is no namespace. */
  readonly invalidateAll: Effect.Effect<void, MemcachedError>
  /**
   * Marks the item so that the next `getOrLoad` refreshes it. It stays readable, by default until its own expiry.
   * Returns false on a miss. Needs the meta protocol.
   */
  markStale(key: string, expiry?: Expiry): Effect.Effect<boolean, MemcachedError>

  /**
   * The same keys, with a default TTL for new items, which views and namespaces made from it inherit. `Row` and `Lock`
   * set their own. A bad TTL fails every call with `InvalidArgument`.
   */
  withTtl(ttl: Expiry["ttl"]): Client<A>
  /**
   * The same keys, with copies in this process for `get`, `getMany`, `getOrLoad` and `getOrLoadMany`. A copy is at most
   * `maxAge` old, and only this client's own writes remove it sooner. Those methods' values are frozen.
   *
   * All views of a client share one store. Its size is the smallest `maxBytes` that any of them was given, default
   * 64 MiB. Behind a `Backend` of your own, no copies are kept.
   */
  withLocalCache(maxAge: Expiry["ttl"], options?: { readonly maxBytes?: number | undefined }): Client<A>
  /**
   * A client with keys of its own. Its default TTL is the parent's unless given, and its `flushAll` empties only this
   * namespace and those nested in it.
   */
  namespace(name: string, options?: { readonly ttl?: Expiry["ttl"] }): Client<A>

  /**
   * Lists the keys of every server, in no order. It is not a snapshot, and it reads through whole servers, so do not
   * use it while serving a request.
   */
  scan(options?: { readonly prefix?: string | undefined }): Stream<string, MemcachedError>
  /** Each server's statistics; `args` names a group, such as `"slabs"`. A dead server is listed in `failures`. */
  stats(args?: string): Effect.Effect<BatchResult<ReadonlyMap<string, string>>, MemcachedError>
  /** Each server's version. It succeeds even while servers are dead, and lists those in `failures`. */
  readonly version: Effect.Effect<BatchResult<string>, MemcachedError>
  /**
   * On a namespace, empties only that namespace and those nested in it. Otherwise it empties every server, ignoring
   * `keyPrefix`: it tries them all, then fails if any failed.
   */
  readonly flushAll: Effect.Effect<void, MemcachedError>
  /**
   * Whether each server is in use or marked down. It does no I/O, so it succeeds while a server is dead, and says
   * `"Up"` until calls to that server have failed `failureThreshold` times in a row.
   */
  readonly health: Effect.Effect<ReadonlyMap<string, "Up" | "Down">, MemcachedError>
  /** The key's server as `"host:port"`. It does no I/O, except on a namespace, which must read its generation. */
  serverFor(key: string): Effect.Effect<string, MemcachedError>

  adapt<B>(codec: Codec<B>): Client<B>
  withSchema<B, I>(schema: Schema.Codec<B, I>): Client<B>
  readonly withStrings: Client<string>
  readonly withBytes: Client<Uint8Array>
}

/**
 * The service that applications ask for: a client of bytes, with typed views.
 *
 * @example
 * ```ts
 * const program = Effect.gen(function* () {
 *   const users = (yield* BaseClient.BaseClient).withSchema(User)
 *   yield* users.set("user:1", { name: "guest" }, { ttl: "1 hour" })
 *   return yield* users.get("user:1")
 * })
 * ```
 */
export class BaseClient extends Context.Service<BaseClient, Client<Uint8Array>>()(
  "@effect-memcached/core/BaseClient"
) {}

/** Builds a client on a backend. Closing the scope waits up to ten seconds for calls, refreshes and pending invalidations. */
export const make = (backend: Backend.Service): Effect.Effect<Client<Uint8Array>, never, Scope> =>
  Effect.map(makeMethods(toPath(backend)), (methods) => withViews<Client<Uint8Array>>(methods))

/** Provides `BaseClient` on any `Backend`. The platform layers already include it. */
export const layer: Layer.Layer<BaseClient, never, Backend.Backend> = Layer.effect(
  BaseClient,
  Backend.Backend.use(make)
)

/**
 * Treats an unavailable cache as a miss, for one read: no answer, a `ServerError` or a `ProtocolError`. Other errors
 * stay errors. For batches see `GetResult.orMisses`.
 */
export const orMiss = <A, R>(
  read: Effect.Effect<Option.Option<A>, MemcachedError, R>
): Effect.Effect<Option.Option<A>, MemcachedError, R> =>
  Effect.catchIf(read, isUnavailable, () => Effect.succeed(Option.none()))
