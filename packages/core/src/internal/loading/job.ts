import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { LoadOptions } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import * as MemcachedMetrics from "../../MemcachedMetrics.ts"
import type { Found } from "../backend/answers.ts"
import type { Path } from "../backend/path.ts"
import type { Space } from "../backend/space.ts"
import { type Decoder, type Draft, toDraft } from "../formats/values.ts"
import { invalid } from "../support/arguments.ts"
import { checkExpiry } from "../support/callArguments.ts"
import type { OutageLog } from "../support/outageLog.ts"
import type { Detach } from "../support/work.ts"
import type { Settings } from "./settings.ts"

/** One call that has something to load. */
export interface Job<A, E = unknown, R = never> {
  readonly space: Space
  /** Takes keys with the space's prefix. Its writes outdate no load. */
  readonly root: Path
  readonly detach: Detach
  readonly log: OutageLog
  readonly codec: Codec<A>
  readonly decoder: Decoder<A>
  readonly settings: Settings
  readonly options: LoadOptions<A> | undefined
  /** False for `getOrLoad`, which cannot take "absent" from a batch's load for an answer. */
  readonly mayLeaveOut: boolean
  readonly load: (keys: ReadonlyArray<string>) => Effect.Effect<ReadonlyMap<string, A>, E | MemcachedError, R>
}

export const isMistake = ({ reason }: MemcachedError): boolean =>
  reason._tag === "InvalidKey" || reason._tag === "InvalidArgument" || reason._tag === "Unsupported"

/** Logs and counts a fault of the cache. A mistake of the caller's is never hidden. */
export const tolerate = (
  { log, settings }: Pick<Job<unknown>, "log" | "settings">,
  error: MemcachedError,
  isCallers = isMistake(error)
): Effect.Effect<void, MemcachedError> =>
  settings.isStrict || isCallers
    ? Effect.fail(error)
    : Effect.andThen(
        Metric.update(Metric.withAttributes(MemcachedMetrics.loadFaults, { reason: error.reason._tag }), 1),
        log.report(error)
      )

export const draftOf = <A, E, R>({ codec, options, space }: Job<A, E, R>, value: A): Draft | MemcachedError => {
  if (options?.ttlOf === undefined)
    return toDraft(
      codec,
      value,
      { ttl: options?.ttl, expiresAt: options?.expiresAt, flags: options?.flags },
      space.defaults
    )
  const ttl = options.ttlOf(value)
  return checkExpiry({ ttl }) === undefined
    ? toDraft(codec, value, { ttl, flags: options.flags }, space.defaults)
    : invalid("ttlOf", 'a function that gives a duration with its unit, such as "60 seconds"', ttl)
}

/** Whether an item should be loaded again in the background. */
export const isDue = ({ refreshSeconds }: Settings, { isStale, ttl }: Found): boolean =>
  isStale === true || (ttl !== undefined && ttl < refreshSeconds)
