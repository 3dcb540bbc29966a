/** The two commands of one attempt at an update, and what lies between two attempts. */
import * as Clock from "effect/Clock"
import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import { deleteOf, remainingLifetime, storeOver } from "../backend/commands.ts"
import { attempt, type Path, send } from "../backend/path.ts"
import { noCas } from "../backend/replies.ts"
import type { EncodedValue } from "../formats/values.ts"
import { countError, failCounted } from "../support/metrics.ts"
import { DecodedItem, type EncodedItem } from "./values.ts"

type Failure = MemcachedError.MemcachedError

/** An item as a step sees it. */
export type Current = EncodedItem | DecodedItem

export type Next = EncodedValue | DecodedItem | "keep" | "remove"

export interface UpdateSettings {
  readonly retry: Retry
  /** Every write of the update has its own TTL, so the item's exact expiry need not be read. */
  readonly setsExpiry: boolean
  /** The update's codec is as happy with text as with bytes. */
  readonly acceptsText: boolean
}

export interface Decision<B> {
  readonly result: B
  readonly next: Next
}

export interface Read {
  readonly current: Current | undefined
  /** The item's, or a lease placeholder's. */
  readonly token: CasToken | undefined
}

export const readOf = (key: string, keepsExpiry: boolean): Command.Gets =>
  keepsExpiry ? { _tag: "Gets", key, keepsExpiry } : { _tag: "Gets", key }

/** `answer` is that of `readOf`. An error that arises here is counted in `context`. */
export const toRead = (answer: Answer, askedAtMillis: number, context: Context<never>): Read | Failure => {
  if (answer._tag === "Miss") return { current: undefined, token: answer.placeholder }
  if (answer._tag !== "Hit") return answer as Failure
  const { flags, token, value } = answer
  if (token !== undefined)
    return { current: { value, flags, lifetime: remainingLifetime(answer, askedAtMillis) }, token }
  const error = noCas()
  countError(error, context)
  return error
}

/** An update that meets a lease ends it, whatever it decides: it might have changed the value that is being loaded. */
export const changesNothing = ({ current, token }: Read, next: Next): boolean =>
  typeof next === "string" && (token === undefined || (next === "keep" && current !== undefined))

/** Adding this stores nothing, and is refused if there is an item. */
const nothing: EncodedValue = { value: "", flags: 0, lifetime: { _tag: "For", millis: 0 } }

export const writeOf = (key: string, { token }: Read, next: Next): Command.Store | Command.Delete | Failure => {
  if (typeof next === "string") return token === undefined ? storeOver(key, token, nothing) : deleteOf(key, token)
  const encodedValue = next instanceof DecodedItem ? next.encode() : next
  return "_tag" in encodedValue ? encodedValue : storeOver(key, token, encodedValue)
}

/** False if another writer has come between. */
export const isWritten = ({ _tag }: Answer): boolean => _tag === "Stored" || _tag === "Done"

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
  { retry, setsExpiry }: UpdateSettings,
  step: (current: Current | undefined) => Effect.Effect<Decision<B>, E, R>
): Effect.fn.Return<B, E | Failure, R> {
  const pause = pausesOf(retry)
  while (true) {
    const askedAt = yield* Clock.currentTimeMillis
    const read = toRead(yield* attempt(path, readOf(key, !setsExpiry)), askedAt, yield* Effect.context<never>())
    if ("_tag" in read) return yield* read
    const { next, result } = yield* step(read.current)
    if (changesNothing(read, next)) return result
    const write = writeOf(key, read, next)
    if (write._tag === "MemcachedError") return yield* failCounted(write)
    if (isWritten(yield* send(path, write))) return result
    yield* pause
  }
})
