import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type { Client, UpdateOptions } from "../../BaseClient.ts"
import type { Change } from "../../Change.ts"
import type { Codec } from "../../Codec.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { decode, toDraft, toItem } from "../formats/values.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction, toLifetime } from "../support/callArguments.ts"
import { failCounted } from "../support/metrics.ts"
import { type Current, type Decision, defaultRetry } from "./loop.ts"
import type { Updates } from "./updates.ts"

const problemWith = (f: unknown, options: UpdateOptions | undefined): MemcachedError | undefined => {
  const lifetime = toLifetime(options)
  if (lifetime?._tag === "MemcachedError") return lifetime
  if (options?.retry !== undefined && !Schedule.isSchedule(options.retry))
    return invalid("retry", "a Schedule", options.retry)
  return checkFunction("f", f)
}

export const updateMethods = <A>(updates: Updates, codec: Codec<A>): Pick<Client<A>, "update" | "modify"> => {
  const toNext = (
    change: Change<A>,
    options: UpdateOptions | undefined,
    current: Current | undefined
  ): Effect.Effect<Decision<unknown>["next"], MemcachedError> => {
    if (change?._tag === "Keep") return Effect.succeed("keep")
    if (change?._tag === "Remove") return Effect.succeed("remove")
    const draft =
      change?._tag === "Write"
        ? toDraft(codec, change.value, change.options ?? options, current)
        : invalid("change", "a Change", change)
    return "_tag" in draft ? failCounted(draft) : Effect.succeed(draft)
  }

  return {
    update: (key, f, options) => {
      const problem = problemWith(f, options)
      if (problem !== undefined) return failCounted(problem)
      return updates.apply(key, options?.retry ?? defaultRetry, (current) => {
        const item = current && toItem(codec, current)
        if (item !== undefined && "_tag" in item) return item
        const result = f(item === undefined ? Option.none() : Option.some(item.value))
        const next = toDraft(codec, result, options, current)
        return "_tag" in next ? next : { result, next }
      })
    },
    modify: (key, f, options) => {
      const problem = problemWith(f, options)
      if (problem !== undefined) return failCounted(problem)
      return updates.run(
        key,
        options?.retry ?? defaultRetry,
        Effect.fnUntraced(function* (current) {
          const step = f(current === undefined ? Option.none() : Option.some(yield* decode(codec, current)))
          const pair = Effect.isEffect(step) ? yield* step : undefined
          if (!Array.isArray(pair))
            return yield* failCounted(invalid("f", "a function that gives an Effect of [result, change]", pair))
          const [result, change] = pair as NonNullable<typeof pair>
          return { result, next: yield* toNext(change, options, current) }
        })
      )
    }
  }
}
