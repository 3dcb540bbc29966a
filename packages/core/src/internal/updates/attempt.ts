/** The read and the write of one attempt at an update, and the backoff between attempts. */
import * as Clock from "effect/Clock"
import type { Context } from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import { deleteOf, remainingLifetime, storeOver } from "../backend/commands.ts"
import { attempt, type Path, send } from "../backend/path.ts"
import { noCas } from "../backend/replies.ts"
import type { EncodedValue } from "../formats/values.ts"
import { countError, failCounted } from "../support/metrics.ts"
import { DecodedItem, type EncodedItem } from "./values.ts"

/** An item as a step sees it. */
export type Current = EncodedItem | DecodedItem

/** What a step makes of the item. */
export type Next = EncodedValue | DecodedItem | "keep" | "remove"

export interface UpdateSettings {
  readonly retry: Retry
  /** Every write of the update has its own TTL, so the item's exact expiry need not be read. */
  readonly setsExpiry: boolean
  /** The update's codec can decode from a string as well as from bytes. */
  readonly acceptsText: boolean
}

export interface Decision<B> {
  readonly result: B
  readonly next: Next
}

export interface ReadState {
  readonly current: Current | undefined
  /** The token of the item, or of a lease's placeholder. */
  readonly token: CasToken | undefined
}

export const readOf = (key: string, keepsExpiry: boolean): Command.Gets =>
  keepsExpiry ? { _tag: "Gets", key, keepsExpiry } : { _tag: "Gets", key }

/** Interprets the answer to `readOf`. An error that is created here is counted in the metrics of `context`. */
export const toReadState = (
  answer: Answer,
  askedAtMillis: number,
  context: Context<never>
): ReadState | MemcachedError => {
  if (answer._tag === "Miss") return { current: undefined, token: answer.placeholder }
  if (answer._tag !== "Hit") return answer as MemcachedError
  const { flags, token, value } = answer
  if (token !== undefined)
    return { current: { value, flags, lifetime: remainingLifetime(answer, askedAtMillis) }, token }
  const error = noCas()
  countError(error, context)
  return error
}

/** Whether no write is needed. A lease is always deleted, as the update might have changed the value being loaded. */
export const changesNothing = ({ current, token }: ReadState, next: Next): boolean =>
  token === undefined ? next === "keep" || next === "remove" : next === "keep" && current !== undefined

/**
 * When combined steps create an item and then remove it, their write is an `add` of this one.
 * That stores nothing, and fails if the key is no longer missing.
 */
const expiredItem: EncodedValue = { value: "", flags: 0, lifetime: { _tag: "For", millis: 0 } }

export const writeOf = (
  key: string,
  { token }: ReadState,
  next: Next
): Command.Store | Command.Delete | MemcachedError => {
  if (typeof next === "string") return token === undefined ? storeOver(key, token, expiredItem) : deleteOf(key, token)
  const encodedValue = next instanceof DecodedItem ? next.encode() : next
  return "_tag" in encodedValue ? encodedValue : storeOver(key, token, encodedValue)
}

/** False if another writer got there first. */
export const isWritten = ({ _tag }: Answer): boolean => _tag === "Stored" || _tag === "Done"

export type Retry = Schedule.Schedule<unknown>

/** 60 retries, 1 ms apart at first and about 100 ms later on: about five seconds. */
export const defaultRetry: Retry = Schedule.min([Schedule.exponential("1 millis"), Schedule.spaced("100 millis")]).pipe(
  Schedule.jittered,
  Schedule.upTo({ times: 60 })
)

/** Runs after a CAS conflict, given when the lost attempt began. It pauses, or fails when the retries have run out. */
export type Backoff = (attemptedAt: number) => Effect.Effect<void, MemcachedError>

const contended = (attempts: number, hasQueued: boolean): MemcachedError =>
  makeError(
    "Contended",
    `Other writers came first in each of ${attempts} attempts${hasQueued ? ", and this client's earlier updates of the key took the rest of the time" : ""}. Spread the writes over more keys, or lengthen \`retry\`.`
  )

/**
 * The backoff of one call. Time that it spent waiting for its turn counts as pauses: the schedule is run ahead by that
 * much, and so ends sooner. The call still takes the pauses from the first one on, since a long queue in which every
 * conflict cost a long pause would only grow.
 */
export const backoffOf = (retry: Retry, calledAt: number): Backoff => {
  let attempts = 0
  let readyAt = calledAt
  let nextPause: Effect.Success<ReturnType<typeof Schedule.toStep<unknown, unknown, never, never>>> | undefined
  const pauses: Array<Duration.Duration> = []
  return Effect.fnUntraced(function* (attemptedAt) {
    attempts++
    nextPause ??= yield* Schedule.toStep(retry)
    const now = yield* Clock.currentTimeMillis
    let scheduleTime = now - Math.max(0, attemptedAt - readyAt)
    do {
      const next = yield* Effect.option(nextPause(scheduleTime, undefined))
      if (Option.isNone(next)) return yield* failCounted(contended(attempts, pauses.length > 0))
      const [, pause] = next.value
      pauses.push(pause)
      // Retries without pauses use up no time. Any other pause takes at least the millisecond that a timer does.
      if (Duration.isZero(pause)) break
      scheduleTime += Math.max(1, Duration.toMillis(pause))
    } while (scheduleTime < now)
    yield* Effect.sleep(pauses.shift()!)
    readyAt = yield* Clock.currentTimeMillis
  })
}

/** The CAS loop of an exclusive update. It retries after a conflict, but never after an error. */
export const compareAndSet = Effect.fnUntraced(function* <B, E, R>(
  path: Path,
  key: string,
  { retry, setsExpiry }: UpdateSettings,
  calledAt: number,
  step: (current: Current | undefined) => Effect.Effect<Decision<B>, E, R>
): Effect.fn.Return<B, E | MemcachedError, R> {
  const backoff = backoffOf(retry, calledAt)
  while (true) {
    const askedAt = yield* Clock.currentTimeMillis
    const read = toReadState(yield* attempt(path, readOf(key, !setsExpiry)), askedAt, yield* Effect.context<never>())
    if ("_tag" in read) return yield* read
    const { next, result } = yield* step(read.current)
    if (changesNothing(read, next)) return result
    const write = writeOf(key, read, next)
    if (write._tag === "MemcachedError") return yield* failCounted(write)
    if (isWritten(yield* send(path, write))) return result
    yield* backoff(askedAt)
  }
})
