/** An in-memory memcached for tests, under the real client. A test can inspect its items and inject failures. */
import * as Backend from "@effect-memcached/core/Backend"
import * as BaseClient from "@effect-memcached/core/BaseClient"
import type * as Command from "@effect-memcached/core/Command"
import type * as MemcachedError from "@effect-memcached/core/MemcachedError"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type { Scope } from "effect/Scope"
import { checkArgument, toMillis } from "./internal/arguments.ts"
import { FaultInjector } from "./internal/faults.ts"
import { KeyNames } from "./internal/keyNames.ts"
import { toFailureRule, toInterceptionRule } from "./internal/rules.ts"
import { isPlaceholder, Store } from "./internal/store.ts"

/** A command as the store received it. A batch arrives as its commands. */
export type Received = Exclude<Command.Keyed | Command.Broadcast, { readonly _tag: "Locate" | "Health" }>

/** Selects the commands for `fail` and `before`. A field that is left out matches every command. */
export interface Selection {
  /** A command's tag, such as `"Get"` or `"Store"`, or a predicate. */
  readonly command?: Received["_tag"] | ((command: Received) => boolean) | undefined
  /**
   * The key as the application gave it or as it is stored, or a pattern for either. Keys in a namespace have a random
   * prefix, so match their end: `/:7$/`.
   */
  readonly key?: string | RegExp | undefined
  /** How many commands to affect. Default: unlimited for `fail`, 1 for `before`. */
  readonly times?: number | undefined
}

/** A failure to inject with `fail`. It lasts until `heal`, unless `times` is set. */
export interface Failure extends Selection {
  readonly reason: MemcachedError.Reason["_tag"]
  /** Default `"before"`. With `"after"` the command takes effect, and a write fails with `mayHaveApplied`. */
  readonly when?: "before" | "after" | undefined
}

/** A stored item, as `peek` and `contents` return it. */
export interface StoredItem extends BaseClient.CasItem<Uint8Array> {
  /** The value as UTF-8, for assertions. */
  readonly text: string
  /** The time left; infinite without an expiry. */
  readonly ttl: Duration.Duration
}

/**
 * Inspects one store and injects faults into it. Keys here are the stored keys, so they include any `keyPrefix`. A bad
 * argument is a defect.
 */
export interface Controls {
  /** The backend of the client under test. It can also be a replica for `PoolingReadRepair.make`. */
  readonly backend: Backend.Service
  /** A second client on the same items. It has no `keyPrefix`, faults or latency, and does not appear in `commands`. */
  readonly direct: BaseClient.Client<Uint8Array>
  /** Stores an item, as `direct.set` does. Bad input is a defect. */
  seed(key: string, value: Uint8Array | string, options?: BaseClient.WriteOptions): Effect.Effect<void>
  /** Reads an item without sending a command. An expired item or a lease placeholder gives `None`. */
  peek(key: string): Effect.Effect<Option.Option<StoredItem>>
  /** All items by key, except expired ones and lease placeholders. */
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
   * Runs an effect just before the next selected command applies. Other calls go on meanwhile, and the command does not
   * time out. A failure of the effect is a defect.
   */
  before<E>(selection: Selection, effect: Effect.Effect<unknown, E>): Effect.Effect<void>
  /** Runs `change`, such as a `seed`, just before the key's next write with a CAS token, to cause a conflict. */
  beforeCas<E>(key: string, change: Effect.Effect<unknown, E>, options?: Pick<Selection, "times">): Effect.Effect<void>
  /** Undoes `fail`, `before`, `beforeCas`, `setLatency` and `setDown`. The items and `commands` stay. */
  readonly heal: Effect.Effect<void>
}

/** The service through which a test controls the in-memory store. */
export class TestMemcached extends Context.Service<TestMemcached, Controls>()(
  "@effect-memcached/testkit/TestMemcached"
) {}

/** The options of `layer` and `make`: those of `NodeMemcached` that apply without a network. */
export interface Options extends Backend.FilterOptions {
  /** Default 1 second. With a longer latency, commands apply and then fail with `Timeout`. */
  readonly timeout?: Duration.Input | undefined
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true })

const KNOWN_OPTIONS: Record<keyof Options, true> = {
  keyPrefix: true,
  hashKeys: true,
  maxItemSize: true,
  telemetry: true,
  timeout: true
}

/** A test may pass on the options that it has for `NodeMemcached`, so these are not refused. */
const warnOfUnknown = (options: Options): Effect.Effect<void> => {
  const unknown = Object.entries(options).filter(
    ([name, value]) => value !== undefined && !Object.hasOwn(KNOWN_OPTIONS, name)
  )
  if (unknown.length === 0) return Effect.void
  const names = unknown.map(([name]) => `\`${name}\``).join(", ")
  return Effect.logWarning(`TestMemcached ignores ${names}. Its options are ${Object.keys(KNOWN_OPTIONS).join(", ")}.`)
}

/** Makes a separate store, for tests that need several. Items expire by the `Clock`. Bad options are a defect. */
export const make: (options?: Options) => Effect.Effect<Controls, never, Scope> = Effect.fnUntraced(
  function* (options?: Options) {
    const clock = yield* Clock.Clock
    const { maxItemSize = 1024 * 1024, timeout = "1 second" } = options ?? {}
    const store = new Store(maxItemSize, () => clock.currentTimeMillisUnsafe())
    const timeoutMillis = toMillis(timeout)
    checkArgument(timeoutMillis > 0, '`timeout` must be a positive duration such as "2 seconds".')
    yield* warnOfUnknown(options ?? {})
    const keyNames = new KeyNames(options?.keyPrefix ?? "")
    // A key names the same item for every caller, so callers may share loads and updates.
    const platform: Backend.Platform = { digest: keyNames.digest, keysAreFinal: true }
    const faults = new FaultInjector(store, keyNames, timeoutMillis)
    yield* Effect.addFinalizer(() => Effect.sync(() => (faults.isClosed = true)))
    const backend = yield* Backend.withFilters(faults, options ?? {}, platform)
    const direct = yield* BaseClient.make(
      yield* Backend.withFilters(
        new FaultInjector(store, keyNames, Infinity),
        { maxItemSize, telemetry: false },
        platform
      )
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
          checkArgument(millis >= 0, 'A latency must be a duration such as "10 millis".')
          faults.latencyMillis = millis
        }),
      setDown: (isDown) =>
        Effect.sync(() => {
          checkArgument(typeof isDown === "boolean", "`setDown` takes true or false.")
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
 * Provides `BaseClient` and `Backend` on an empty in-memory store, and `TestMemcached` to control it. Items
 * expire by the `Clock`, so under `it.effect` they expire only when the test advances `TestClock`.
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
