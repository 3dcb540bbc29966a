import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { Service } from "../../Backend.ts"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { CAS_DISABLED } from "../support/limits.ts"
import { failCounted } from "../support/metrics.ts"

/** An item as a step sees it. The step owns the bytes. */
export interface Current {
  readonly value: Uint8Array
  readonly flags: number
  /** Undefined where the protocol does not tell it. */
  readonly lifetime: Command.Lifetime | undefined
}

export interface Draft {
  readonly value: Command.Payload
  readonly flags: number
  readonly lifetime: Command.Lifetime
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

export const noCas = (): MemcachedError.MemcachedError => MemcachedError.make("Unsupported", CAS_DISABLED)

/**
 * The server tells whole seconds, so a write after its next tick would add one to the item's life, again and again for
 * a busy key. Counting from the start of the second in which the read was sent takes one off just as often.
 */
export const remainingLifetime = ({ ttl }: Reply.Hit, askedAtMillis: number): Command.Lifetime | undefined => {
  if (ttl === undefined) return undefined
  return ttl === Infinity
    ? { _tag: "Forever" }
    : { _tag: "Until", epochMillis: (Math.floor(askedAtMillis / 1000) + ttl) * 1000 }
}

/** Writes over the item that has the token, or where there is none. */
export const storeOver = (
  key: string,
  token: CasToken | undefined,
  draft: Draft,
  returnToken = false
): Command.Store => ({
  _tag: "Store",
  key,
  value: draft.value,
  flags: draft.flags,
  lifetime: draft.lifetime,
  mode: token === undefined ? "add" : "set",
  token,
  returnToken
})

const commit = (
  backend: Service,
  key: string,
  token: CasToken | undefined,
  next: Decision<unknown>["next"]
): Effect.Effect<boolean, MemcachedError.MemcachedError> => {
  if (next === "keep" || (next === "remove" && token === undefined)) return Effect.succeed(true)
  const command = next === "remove" ? ({ _tag: "Delete", key, token } as const) : storeOver(key, token, next)
  return Effect.map(backend.execute(command), (reply) => reply._tag === "Stored" || reply._tag === "Done")
}

/** Reads, decides and writes until no other writer has come between. Only a refused write is repeated, never a failed one. */
export const compareAndSet = Effect.fnUntraced(function* <B, E, R>(
  backend: Service,
  key: string,
  retry: Retry,
  step: (current: Current | undefined) => Effect.Effect<Decision<B>, E, R>
): Effect.fn.Return<B, E | MemcachedError.MemcachedError, R> {
  let pause: ((input: unknown) => Effect.Effect<unknown, unknown>) | undefined
  for (let attempts = 1; ; attempts++) {
    const askedAt = yield* Clock.currentTimeMillis
    const reply = yield* backend.execute({ _tag: "Gets", key })
    if (reply._tag === "Hit" && reply.token === undefined) return yield* failCounted(noCas())

    const { next, result } = yield* step(
      reply._tag === "Hit"
        ? { value: reply.value, flags: reply.flags, lifetime: remainingLifetime(reply, askedAt) }
        : undefined
    )
    if (yield* commit(backend, key, reply._tag === "Hit" ? reply.token : reply.placeholder, next)) return result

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
