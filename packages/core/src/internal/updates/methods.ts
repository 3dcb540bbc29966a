/** The client's `update` and `modify`: argument checks, and the conversion of a user's function to a step. */
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type { Client, UpdateOptions } from "../../BaseClient.ts"
import * as Change from "../../Change.ts"
import type { Codec } from "../../Codec.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import type { CombiningModify, ViewRecord } from "../backend/viewRecord.ts"
import { decoderOf } from "../formats/values.ts"
import { invalid } from "../support/arguments.ts"
import { checkExpiry, checkFunction, checkKeyType } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import { type Current, type Decision, defaultRetry, type UpdateSettings } from "./attempt.ts"
import type { Updates } from "./updates.ts"
import { DecodedItem, ENCODE_OVER, type EncodingWrite, nextItem, valueOf } from "./values.ts"

type Pair<A, B> = readonly [result: B, change: Change.Change<A>]

const checkArguments = (key: string, f: unknown, options: UpdateOptions | undefined): MemcachedError | undefined => {
  const problem = checkExpiry(options)
  if (problem !== undefined) return problem
  if (options?.retry !== undefined && !Schedule.isSchedule(options.retry))
    return invalid("retry", "a Schedule", options.retry)
  return checkFunction("f", f) ?? checkKeyType(key)
}

export const updateMethods = <A>(
  updates: Updates,
  keyspace: Keyspace,
  codec: Codec<A>
): Pick<Client<A>, "update" | "modify"> & Pick<ViewRecord<A>, "combiningModify"> => {
  const decoder = decoderOf(codec)
  const settingsOf = (options: UpdateOptions | undefined, setsExpiry: boolean): UpdateSettings => ({
    retry: options?.retry ?? defaultRetry,
    setsExpiry,
    acceptsText: decoder.acceptsText
  })

  const toDecision = <B>(
    pair: Pair<A, B> | undefined,
    options: UpdateOptions | undefined,
    current: Current | undefined
  ): Decision<B> | MemcachedError => {
    if (!Array.isArray(pair)) return invalid("f", "a function that gives an Effect of [result, change]", pair)
    const [result, change] = pair as Pair<A, B>
    if (change?._tag === "Keep") return { result, next: "keep" }
    if (change?._tag === "Remove") return { result, next: "remove" }
    if (change?._tag !== "Write") return invalid("change", "a Change", change)
    const stored =
      (change as EncodingWrite<A>)[ENCODE_OVER] && (current instanceof DecodedItem ? current.encode() : current)
    if (stored !== undefined && "_tag" in stored) return stored
    const writeCodec = stored === undefined ? codec : (change as EncodingWrite<A>)[ENCODE_OVER]!(codec, stored)
    const next = nextItem(writeCodec, change.value, change.options ?? options, current, keyspace.defaults)
    return "_tag" in next ? next : { result, next }
  }

  const modify = <B, E, R>(
    key: string,
    f: (current: Option.Option<A>) => Effect.Effect<Pair<A, B>, E, R>,
    options?: UpdateOptions
  ): Effect.Effect<B, E | MemcachedError, R> => {
    const problem = checkArguments(key, f, options)
    if (problem !== undefined) return failCounted(problem)
    const step = Effect.fnUntraced(function* (current: Current | undefined) {
      const value = valueOf(codec, decoder, current)
      if (value._tag === "MemcachedError") return yield* failCounted(value)
      const effect = f(value)
      const decision = toDecision(Effect.isEffect(effect) ? yield* effect : undefined, options, current)
      return "_tag" in decision ? yield* failCounted(decision) : decision
    })
    // `setsExpiry` is false because a `Change.write` may bring its own options, without the call's TTL.
    return updates.runExclusively(keyspace, key, settingsOf(options, false), step)
  }

  const combiningModify: CombiningModify<A> = (key, f, options, setsExpiry) => {
    const problem = checkArguments(key, f, options)
    if (problem !== undefined) return failCounted(problem)
    let stepError: MemcachedError | undefined
    // These steps are the client's own, and none drops the call's TTL by giving a `Change.write` other options.
    const settings = settingsOf(options, setsExpiry || (options?.ttl ?? options?.expiresAt) !== undefined)
    const combined = updates.combine(keyspace, key, settings, (current, now) => {
      const value = valueOf(codec, decoder, current)
      const pair = value._tag === "MemcachedError" ? value : f(value, now)
      const decision = "_tag" in pair ? pair : toDecision(pair, options, current)
      return "_tag" in decision ? (stepError = decision) : decision
    })
    // A step may run again, so its error is counted only once it is the answer.
    return Effect.catch(combined, (error) => (error === stepError ? failCounted(error) : Effect.fail(error)))
  }

  return {
    modify,
    combiningModify,
    update: (key, f, options) => {
      const problem = checkFunction("f", f)
      if (problem !== undefined) return failCounted(problem)
      const replace = (current: Option.Option<A>): Pair<A, A> => {
        const value = f(current)
        return [value, Change.write(value)]
      }
      return combiningModify(key, replace, options, false)
    }
  }
}
