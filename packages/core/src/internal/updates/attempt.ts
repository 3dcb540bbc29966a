/** The two commands of one attempt at an update, and what lies between two attempts. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { deleteOf, remainingLifetime, storeOver } from "../backend/commands.ts"
import { type Path, send } from "../backend/path.ts"
import { noCas } from "../backend/replies.ts"
import type { Draft } from "../formats/values.ts"
import { failCounted } from "../support/metrics.ts"

type Failure = MemcachedError.MemcachedError

/** An item as a step sees it. Other steps may see the same bytes. */
export interface Current {
  readonly value: Command.Payload
  readonly flags: number
  /** Undefined where the protocol does not tell it. */
  readonly lifetime: Command.Lifetime | undefined
}

export type Next = Draft | "keep" | "remove"

export interface Decision<B> {
  readonly result: B
  readonly next: Next
}

export interface Read {
  readonly current: Current | undefined
  /** The item's, or a lease placeholder's. */
  readonly token: CasToken | undefined
}

export const readItem = Effect.fnUntraced(function* (path: Path, key: string): Effect.fn.Return<Read, Failure> {
  const askedAt = yield* Clock.currentTimeMillis
  const reply = yield* send(path, { _tag: "Gets", key, keepsExpiry: true })
  if (reply._tag === "Miss") return { current: undefined, token: reply.placeholder }
  const { flags, token, value } = reply
  if (token === undefined) return yield* failCounted(noCas())
  return { current: { value, flags, lifetime: remainingLifetime(reply, askedAt) }, token }
})

/** An update that meets a lease ends it, whatever it decides: it might have changed the value that is being loaded. */
export const changesNothing = ({ current, token }: Read, next: Next): boolean =>
  typeof next === "string" && (token === undefined || (next === "keep" && current !== undefined))

/** Adding this stores nothing, and is refused if there is an item. */
const nothing: Draft = { value: "", flags: 0, lifetime: { _tag: "For", millis: 0 } }

/** False if another writer has come between. */
export const commit = (path: Path, key: string, { token }: Read, next: Next): Effect.Effect<boolean, Failure> => {
  const command =
    typeof next !== "string"
      ? storeOver(key, token, next)
      : token === undefined
        ? storeOver(key, token, nothing)
        : deleteOf(key, token)
  return Effect.map(send(path, command), (reply) => reply._tag === "Stored" || reply._tag === "Done")
}

export type Retry = Schedule.Schedule<unknown>

/** 60 retries, 1 ms apart at first and 100 ms at most: about five seconds. */
export const defaultRetry: Retry = Schedule.min([Schedule.exponential("1 millis"), Schedule.spaced("100 millis")]).pipe(
  Schedule.jittered,
  Schedule.upTo({ times: 60 })
)

/** Gives the effect to run after each lost attempt of one call. It pauses, or fails when the schedule has ended. */
export const pausesOf = (retry: Retry): Effect.Effect<void, Failure> => {
  let attempts = 0
  let pause: ((input: unknown) => Effect.Effect<unknown, unknown>) | undefined
  return Effect.gen(function* () {
    attempts++
    pause ??= yield* Schedule.toStepWithSleep(retry)
    if (yield* Effect.isSuccess(pause(undefined))) return
    return yield* failCounted(
      MemcachedError.make(
        "Contended",
        `Other writers came first in each of ${attempts} attempts. Spread the writes over more keys, or lengthen \`retry\`.`
      )
    )
  })
}

/** One caller's whole loop. Only a refused write is repeated, never a failed one. */
export const compareAndSet = Effect.fnUntraced(function* <B, E, R>(
  path: Path,
  key: string,
  retry: Retry,
  step: (current: Current | undefined) => Effect.Effect<Decision<B>, E, R>
): Effect.fn.Return<B, E | Failure, R> {
  const pause = pausesOf(retry)
  while (true) {
    const read = yield* readItem(path, key)
    const { next, result } = yield* step(read.current)
    if (changesNothing(read, next) || (yield* commit(path, key, read, next))) return result
    yield* pause
  }
})
