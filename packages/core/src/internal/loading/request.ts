/** What a call of `getOrLoad` or `getOrLoadMany` was given, and how its options apply to values and to faults. */
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { LoadOptions } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type * as Reply from "../../Reply.ts"
import type { Found } from "../backend/answers.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import type { Path } from "../backend/path.ts"
import { type Decoder, type EncodedValue, encodeValue } from "../formats/values.ts"
import { invalid } from "../support/arguments.ts"
import { checkExpiry } from "../support/callArguments.ts"
import type { OutageLog } from "../support/outageLog.ts"
import type { LeaseWaits } from "./leaseWaits.ts"
import type { Loads } from "./load.ts"
import type { Settings } from "./options.ts"
import type { Refreshes } from "./refreshes.ts"

export type ReadResult = Found | Reply.Miss | MemcachedError

/** What all views and namespaces of one client share. */
export interface LoadingState {
  /** Takes keys with their namespace's prefix. Its writes outdate no load. */
  readonly root: Path
  readonly loads: Loads
  readonly leaseWaits: LeaseWaits
  readonly refreshes: Refreshes
  readonly log: OutageLog
}

/** The types of its values and errors are those of the method that made it. */
export interface LoadRequest {
  readonly client: LoadingState
  readonly keyspace: Keyspace
  readonly codec: Codec<unknown>
  readonly decoder: Decoder<unknown>
  readonly options: LoadOptions | undefined
  readonly settings: Settings
  readonly isBatch: boolean
  /** Gives a batch's map, or the one value. It calls nothing of the user's until the effect runs. */
  readonly load: (keys: ReadonlyArray<string>) => Effect.Effect<unknown, unknown>
}

export const LEFT_OUT = Symbol("left out")

/** A key's value in what the loader gave, or `LEFT_OUT`. */
export const valueIn = ({ isBatch }: LoadRequest, result: unknown, key: string): unknown => {
  if (!isBatch) return result
  const values = result as ReadonlyMap<string, unknown>
  return values.has(key) ? values.get(key) : LEFT_OUT
}

export const encode = ({ codec, options, keyspace }: LoadRequest, value: unknown): EncodedValue | MemcachedError => {
  const ttl = options?.ttlOf === undefined ? options?.ttl : options.ttlOf(value)
  if (options?.ttlOf !== undefined && checkExpiry({ ttl }) !== undefined)
    return invalid("ttlOf", 'a function that gives a duration with its unit, such as "60 seconds"', ttl)
  return encodeValue(codec, value, { ttl, expiresAt: options?.expiresAt, flags: options?.flags }, keyspace.defaults)
}

export const isCallersMistake = ({ reason }: MemcachedError): boolean =>
  reason._tag === "InvalidKey" || reason._tag === "InvalidArgument" || reason._tag === "Unsupported"

/** Counts and logs a fault of the cache, so that the call can go on. A mistake of the caller's is never hidden. */
export const hideFault = (
  { client, settings }: LoadRequest,
  error: MemcachedError,
  isAboutItem = false
): Effect.Effect<void, MemcachedError> =>
  settings.isStrict || (!isAboutItem && isCallersMistake(error))
    ? Effect.fail(error)
    : Effect.andThen(
        Metric.update(Metric.withAttributes(MemcachedMetrics.loadFaults, { reason: error.reason._tag }), 1),
        client.log.report(error)
      )
