import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Scope from "effect/Scope"
import type { Command } from "./Command.ts"
import { toPath, toService } from "./internal/backend/adapters.ts"
import { withSecondList } from "./internal/backend/routing.ts"
import { refuseClashes, withCompression } from "./internal/filters/compression.ts"
import { sizeLimit, withGuards } from "./internal/filters/guards.ts"
import { keyRewrite } from "./internal/filters/keys.ts"
import { withTelemetry } from "./internal/filters/telemetry.ts"
import * as Arguments from "./internal/support/arguments.ts"
import { PendingWork } from "./internal/support/pendingWork.ts"
import type { MemcachedError } from "./MemcachedError.ts"
import type * as Reply from "./Reply.ts"

/** Takes a command and returns its reply. Every client is built on this one function, and every filter wraps it. */
export interface Service {
  /** Commands reach a server in the order in which their effects start. */
  readonly execute: <C extends Command>(command: C) => Effect.Effect<Reply.To<C>, MemcachedError>
}

/** The service that platform layers provide and that clients require. */
export class Backend extends Context.Service<Backend, Service>()("@effect-memcached/core/Backend") {}

/** The options that mean the same on real servers and on the testkit. */
export interface FilterOptions {
  /** Added to the start of every key, and counted in its 250 bytes. `flushAll` ignores it. Default: none. */
  readonly keyPrefix?: string | undefined
  /** Stores a key that memcached would refuse under its hash, instead of failing with `InvalidKey`. Default false. */
  readonly hashKeys?: boolean | undefined
  /** The servers' `-I` in bytes, default 1 MiB. The largest value is this, minus its key and 63 bytes. */
  readonly maxItemSize?: number | undefined
  /**
   * Spans and per-command metrics, on by default. `captureKeys`, default false, puts keys in spans, secrets included.
   */
  readonly telemetry?: boolean | { readonly captureKeys?: boolean | undefined } | undefined
}

/** A compression format, and when to use it. */
export interface Compression {
  /** Values of at least this many bytes are compressed, if that makes them smaller. */
  readonly threshold: number
  /** The flag bit that marks a compressed item. */
  readonly flag: number
  readonly compress: (bytes: Uint8Array) => Effect.Effect<Uint8Array, MemcachedError>
  readonly decompress: (bytes: Uint8Array) => Effect.Effect<Uint8Array, MemcachedError>
}

/** What the filters need from a platform. */
export interface Platform {
  /** A hash of text as at most 64 printable ASCII characters, for `hashKeys`. */
  readonly digest: (text: string) => string
  readonly compression?: Compression | undefined
  /**
   * True if the wrapped backend maps a key to the same item for every caller, which lets callers share loads and
   * updates. Default false.
   */
  readonly keysAreFinal?: boolean | undefined
}

/**
 * Wraps a backend in the checks and filters that every platform layer has. Fails only for bad options. If it is run in
 * a scope, closing the scope waits for values that are being compressed.
 */
export const withFilters = Effect.fnUntraced(function* (
  bare: Service,
  options: FilterOptions,
  platform: Platform
): Effect.fn.Return<Service, MemcachedError> {
  const { telemetry = true } = options
  const limitSize = sizeLimit(yield* Arguments.itemSize(options.maxItemSize))
  const hashKeys = yield* Arguments.flag("hashKeys", options.hashKeys ?? false)
  const rewriteKey = yield* keyRewrite(options.keyPrefix ?? "", hashKeys ? platform.digest : undefined)
  const captureKeys = Predicate.isObject(telemetry)
    ? yield* Arguments.flag("telemetry.captureKeys", telemetry.captureKeys ?? false)
    : false
  const hasTelemetry = Predicate.isObject(telemetry) || (yield* Arguments.flag("telemetry", telemetry))

  let path = toPath(bare, platform.keysAreFinal !== true)
  if (platform.compression === undefined) path = withGuards(path, rewriteKey, limitSize)
  else {
    const scope = yield* Effect.serviceOption(Scope.Scope)
    const pendingWork = Option.isSome(scope) ? yield* Scope.provide(PendingWork.make, scope.value) : new PendingWork()
    const compressing = withCompression(path, platform.compression, limitSize, pendingWork)
    path = withGuards(compressing, rewriteKey, refuseClashes(platform.compression.flag))
  }
  return toService(
    hasTelemetry ? withTelemetry(path, yield* Effect.context(), captureKeys) : { ...path, isUntraced: true }
  )
})

/**
 * A backend that works as `first` does, and whose clients also send `invalidate`, `invalidateAll` and `invalidateTags`
 * to `second`. Nothing else goes there, not even `delete`. Give both the same `keyPrefix` and `hashKeys`.
 */
export const alsoInvalidate = (first: Service, second: Service): Service =>
  toService(withSecondList(toPath(first), toPath(second)))
