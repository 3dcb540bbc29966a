import * as Backend from "@effect-memcached/core/Backend"
import * as BaseClient from "@effect-memcached/core/BaseClient"
import type * as Command from "@effect-memcached/core/Command"
import type * as MemcachedError from "@effect-memcached/core/MemcachedError"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Digest from "effect/crypto/Digest"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Hex from "effect/encoding/Hex"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type { Scope } from "effect/Scope"
import { demand, toMillis } from "./internal/demand.ts"
import { Faults } from "./internal/faults.ts"
import { toFailureRule, toInterceptionRule } from "./internal/rules.ts"
import { isPlaceholder, Store } from "./internal/store.ts"

/** A command as the store received it. A batch arrives as its commands. */
export type Received = Exclude<Command.Keyed | Command.Broadcast, { readonly _tag: "Locate" | "Health" }>

/** Which commands a rule is for. Whatever is left out matches all. */
export interface Selection {
  readonly command?: Received["_tag"] | ((command: Received) => boolean) | undefined
  /** The stored key, or a pattern for it. A namespace puts a random prefix before its keys, so write `/:7$/` there. */
  readonly key?: string | RegExp | undefined
  /** How many commands the rule lasts for. Default: unlimited for `fail`, 1 for `before`. */
  readonly times?: number | undefined
}

/** A failure to inject. */
export interface Failure extends Selection {
  readonly reason: MemcachedError.Reason["_tag"]
  /** Default `"before"`. With `"after"` the command takes effect, and a write fails with `mayHaveApplied`. */
  readonly when?: "before" | "after" | undefined
}

/** An item as it lies in the store. */
export interface StoredItem extends BaseClient.CasItem<Uint8Array> {
  /** The value as UTF-8, for assertions. */
  readonly text: string
  /** The time left; infinite without an expiry. */
  readonly ttl: Duration.Duration
}

/** A test's hold on one store. Keys here are the stored ones, so they include any `keyPrefix`. Misuse is a defect. */
export interface Controls {
  /** What the application's client runs on; also a replica for `PoolingReadRepair.make`. */
  readonly backend: Backend.Service
  /** Another process's client on the same items: unlogged, and free of every fault and delay. */
  readonly direct: BaseClient.Client<Uint8Array>
  /** Stores an item, as `direct.set` does. Bad input is a defect. */
  seed(key: string, value: Uint8Array | string, options?: BaseClient.WriteOptions): Effect.Effect<void>
  /** One live item. A lease placeholder is none. */
  peek(key: string): Effect.Effect<Option.Option<StoredItem>>
  /** All live items. */
  readonly contents: Effect.Effect<ReadonlyMap<string, StoredItem>>
  /** Drops an item, as a server short of memory would. True if it was there. */
  evict(key: string): Effect.Effect<boolean>
  /** The commands received so far, oldest first. */
  readonly commands: Effect.Effect<ReadonlyArray<Received>>
  /** Empties `commands`. */
  readonly clearCommands: Effect.Effect<void>
  /** Delays every call before it applies. The delay is on the `Clock`, so `TestClock` must be advanced past it. */
  setLatency(latency: Duration.Input): Effect.Effect<void>
  /** While down, every call fails with `ServerDown`. The items stay. */
  setDown(isDown: boolean): Effect.Effect<void>
  /** Fails the selected commands. In a batch only those keys fail. */
  fail(failure: Failure): Effect.Effect<void>
  /**
   * Runs an effect just before the next selected command applies. Other calls may pass meanwhile, and no timeout
   * runs. If the effect fails, that is a defect.
   */
  before<E>(selection: Selection, effect: Effect.Effect<unknown, E>): Effect.Effect<void>
  /** Slips another writer's change, such as a `seed`, in between a `gets` and the next write with a token. */
  beforeCas<E>(key: string, change: Effect.Effect<unknown, E>, options?: Pick<Selection, "times">): Effect.Effect<void>
  /** Ends all failures, interceptions, latency and downtime. */
  readonly heal: Effect.Effect<void>
}

/** The service through which a test controls the in-memory store. */
export class TestMemcached extends Context.Service<TestMemcached, Controls>()(
  "@effect-memcached/testkit/TestMemcached"
) {}

/** The options that the Node layer has too. */
export interface Options extends Backend.FilterOptions {
  /** Default 1 second. With a longer latency, commands apply and then fail with `Timeout`. */
  readonly timeout?: Duration.Input | undefined
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true })

// These keys never leave the process, so the one synchronous hash in Effect will do.
const platform: Backend.Platform = {
  digest: (text) => Hex.encode(Digest.md5.implementation!(new TextEncoder().encode(text))),
  keysAreFinal: true
}

/** A store of its own, for tests that need several. Expiry follows the `Clock`. Bad options are a defect. */
export const make: (options?: Options) => Effect.Effect<Controls, never, Scope> = Effect.fnUntraced(
  function* (options?: Options) {
    const clock = yield* Clock.Clock
    const { maxItemSize = 1024 * 1024, timeout = "1 second" } = options ?? {}
    const store = new Store(maxItemSize, () => clock.currentTimeMillisUnsafe())
    const timeoutMillis = toMillis(timeout)
    demand(timeoutMillis > 0, '`timeout` must be a positive duration such as "2 seconds".')
    const faults = new Faults(store, timeoutMillis)
    yield* Effect.addFinalizer(() => Effect.sync(() => (faults.isClosed = true)))
    const backend = yield* Backend.withFilters(faults, options ?? {}, platform)
    const direct = yield* BaseClient.make(
      yield* Backend.withFilters(new Faults(store, Infinity), { maxItemSize, telemetry: false }, platform)
    )

    const peek = (key: string): Option.Option<StoredItem> => {
      const entry = store.find(key)
      if (entry === undefined || isPlaceholder(entry)) return Option.none()
      const { expiresAt, flags, token, value } = entry
      const ttl = Duration.millis(expiresAt - clock.currentTimeMillisUnsafe())
      return Option.some({ value: value.slice(), text: decoder.decode(value), flags, token, ttl })
    }

    const before: Controls["before"] = (selection, effect) =>
      Effect.sync(() => void faults.interceptions.push(toInterceptionRule(selection, effect)))

    const controls: Controls = {
      backend,
      direct,
      seed: (key, value, writeOptions) =>
        Effect.orDie(
          typeof value === "string"
            ? direct.withStrings.set(key, value, writeOptions)
            : direct.set(key, value, writeOptions)
        ),
      peek: (key) => Effect.sync(() => peek(key)),
      contents: Effect.sync(
        () => new Map(store.keys.flatMap((key) => Option.toArray(peek(key)).map((item) => [key, item] as const)))
      ),
      evict: (key) => Effect.sync(() => store.remove(key)),
      commands: Effect.sync(() => faults.received.slice()),
      clearCommands: Effect.sync(() => void (faults.received = [])),
      setLatency: (latency) =>
        Effect.sync(() => {
          const millis = toMillis(latency)
          demand(millis >= 0, 'A latency must be a duration such as "10 millis".')
          faults.latencyMillis = millis
        }),
      setDown: (isDown) =>
        Effect.sync(() => {
          demand(typeof isDown === "boolean", "`setDown` takes true or false.")
          faults.isDown = isDown
        }),
      fail: (failure) => Effect.sync(() => void faults.failures.push(toFailureRule(failure))),
      before,
      beforeCas: (key, change, selection) =>
        before({ ...selection, key, command: (command) => "token" in command && command.token !== undefined }, change),
      heal: Effect.sync(() => {
        faults.failures = []
        faults.interceptions = []
        faults.latencyMillis = 0
        faults.isDown = false
      })
    }
    return controls
  },
  (effect) => Effect.orDie(effect)
)

/**
 * Provides `BaseClient` and `Backend` on an empty in-memory store, and `TestMemcached` to control it.
 *
 * @example
 * ```ts
 * it.effect("caches the user", () => Effect.provide(program, TestMemcached.layer()))
 * ```
 */
export const layer = (options?: Options): Layer.Layer<BaseClient.BaseClient | Backend.Backend | TestMemcached> =>
  Layer.effectContext(
    Effect.gen(function* () {
      const controls = yield* make(options)
      return Context.make(TestMemcached, controls).pipe(
        Context.add(Backend.Backend, controls.backend),
        Context.add(BaseClient.BaseClient, yield* BaseClient.make(controls.backend))
      )
    })
  )
