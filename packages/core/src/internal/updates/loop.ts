import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { remainingLifetime, storeOver } from "../backend/commands.ts"
import { send, type Path } from "../backend/path.ts"
import { noCas } from "../backend/replies.ts"
import type { Draft } from "../formats/values.ts"
import { failCounted } from "../support/metrics.ts"

/** An item as a step sees it. The step owns the bytes. */
export interface Current {
  readonly value: Uint8Array
  readonly flags: number
  /** Undefined where the protocol does not tell it. */
  readonly lifetime: Command.Lifetime | undefined
}

export interface Decision<B> {
  readonly result: B
  readonly next: Draft | "keep" | "remove"
}

export type Retry = Schedule.Schedule<unknown>

/** 60 retries, 1 ms apart at first and 100 ms at most: about five seconds. */
export const defaultRetry: Retry = Schedule.min([Schedule.exponential("1 millis"), Schedule.spaced("100 millis")]).pipe(
  Schedule.jittered,
  Schedule.upTo({ times: 60 })
)

const commit = (
  path: Path,
  key: string,
  token: CasToken | undefined,
  next: Decision<unknown>["next"]
): Effect.Effect<boolean, MemcachedError.MemcachedError> => {
  if (next === "keep" || (next === "remove" && token === undefined)) return Effect.succeed(true)
  const command = next === "remove" ? ({ _tag: "Delete", key, token } as const) : storeOver(key, token, next)
  return Effect.map(send(path, command), (reply) => reply._tag === "Stored" || reply._tag === "Done")
}

/** Reads, decides and writes until no other writer has come between. Only a refused write is repeated, never a failed one. */
export const compareAndSet = Effect.fnUntraced(function* <B, E, R>(
  path: Path,
  key: string,
  retry: Retry,
  step: (current: Current | undefined) => Effect.Effect<Decision<B>, E, R>
): Effect.fn.Return<B, E | MemcachedError.MemcachedError, R> {
  let pause: ((input: unknown) => Effect.Effect<unknown, unknown>) | undefined
  for (let attempts = 1; ; attempts++) {
    const askedAt = yield* Clock.currentTimeMillis
    const reply = yield* send(path, { _tag: "Gets", key, keepsExpiry: true })
    if (reply._tag === "Hit" && reply.token === undefined) return yield* failCounted(noCas())

    const { next, result } = yield* step(
      reply._tag === "Hit"
        ? { value: reply.value, flags: reply.flags, lifetime: remainingLifetime(reply, askedAt) }
        : undefined
    )
    if (yield* commit(path, key, reply._tag === "Hit" ? reply.token : reply.placeholder, next)) return result

    pause ??= yield* Schedule.toStepWithSleep(retry)
    if (yield* Effect.isFailure(pause(undefined))) {
      return yield* failCounted(
        MemcachedError.make(
          "Contended",
          `Other writers came first in each of ${attempts} attempts. Spread the writes over more keys, or lengthen \`retry\`.`
        )
      )
    }
  }
})
