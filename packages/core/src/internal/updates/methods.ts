import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type { Client, UpdateOptions } from "../../BaseClient.ts"
import * as Change from "../../Change.ts"
import type { Codec } from "../../Codec.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Space } from "../backend/space.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction, checkKeyType, toLifetime } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import { type Current, type Decision, defaultRetry } from "./attempt.ts"
import type { Updates } from "./updates.ts"
import { draftOver, valueOf } from "./values.ts"

type Modifier<A, B, E, R> = (current: Option.Option<A>) => Effect.Effect<readonly [B, Change.Change<A>], E, R>

/** `modify` for a function that does no I/O and does not wait. */
export type ModifyPurely<A> = <B>(
  key: string,
  f: Modifier<A, B, MemcachedError, never>,
  options: UpdateOptions | undefined
) => Effect.Effect<B, MemcachedError>

// By function, so that a client whose `modify` a user has replaced is not bypassed.
const pureForms = new WeakMap<object, unknown>()

/** The form of a client's `modify` that shares its attempts as `update` does. */
export const purely = <A>(client: Client<A>): ModifyPurely<A> =>
  (pureForms.get(client.modify) as ModifyPurely<A> | undefined) ?? ((key, f, options) => client.modify(key, f, options))

const problemWith = (key: string, f: unknown, options: UpdateOptions | undefined): MemcachedError | undefined => {
  const lifetime = toLifetime(options)
  if (lifetime?._tag === "MemcachedError") return lifetime
  if (options?.retry !== undefined && !Schedule.isSchedule(options.retry))
    return invalid("retry", "a Schedule", options.retry)
  return checkFunction("f", f) ?? checkKeyType(key)
}

export const updateMethods = <A>(
  updates: Updates,
  space: Space,
  codec: Codec<A>
): Pick<Client<A>, "update" | "modify"> => {
  const toDecision = <B>(
    pair: readonly [B, Change.Change<A>],
    options: UpdateOptions | undefined,
    current: Current | undefined
  ): Decision<B> | MemcachedError => {
    if (!Array.isArray(pair)) return invalid("f", "a function that gives an Effect of [result, change]", pair)
    const [result, change] = pair as typeof pair & {}
    if (change?._tag === "Keep") return { result, next: "keep" }
    if (change?._tag === "Remove") return { result, next: "remove" }
    if (change?._tag !== "Write") return invalid("change", "a Change", change)
    const next = draftOver(codec, change.value, change.options ?? options, current, space.defaults)
    return "_tag" in next ? next : { result, next }
  }

  const stepOf =
    <B, E, R>(f: Modifier<A, B, E, R>, options: UpdateOptions | undefined) =>
    (current: Current | undefined): Effect.Effect<Decision<B>, E | MemcachedError, R> => {
      const value = valueOf(codec, current)
      if (value._tag === "MemcachedError") return failCounted(value)
      const effect = f(value)
      return Effect.flatMap(Effect.isEffect(effect) ? effect : Effect.succeed(undefined!), (pair) => {
        const decision = toDecision(pair, options, current)
        return "_tag" in decision ? failCounted(decision) : Effect.succeed(decision)
      })
    }

  const modify = <B, E, R>(key: string, f: Modifier<A, B, E, R>, options?: UpdateOptions) => {
    const problem = problemWith(key, f, options)
    if (problem !== undefined) return failCounted(problem)
    return space.work.track(updates.takeTurn(space, key, options?.retry ?? defaultRetry, stepOf(f, options)))
  }

  const modifyPurely: ModifyPurely<A> = (key, f, options) => {
    const problem = problemWith(key, f, options)
    if (problem !== undefined) return failCounted(problem)
    return space.work.track(updates.share(space, key, options?.retry ?? defaultRetry, stepOf(f, options)))
  }
  pureForms.set(modify, modifyPurely)

  return {
    modify,
    update: (key, f, options) => {
      const problem = checkFunction("f", f)
      if (problem !== undefined) return failCounted(problem)
      const replace: Modifier<A, A, never, never> = (current) => {
        const value = f(current)
        return Effect.succeed([value, Change.write(value)])
      }
      return modifyPurely(key, replace, options)
    }
  }
}
