import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Predicate } from "effect/Predicate"
import type { Client, UpdateOptions } from "../../BaseClient.ts"
import type { BatchResult } from "../../BatchResult.ts"
import * as Change from "../../Change.ts"
import type { ConditionalClient, Outcome } from "../../Conditional.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction, toKeyList } from "../support/callArguments.ts"
import type { Keys } from "../support/shapes.ts"
import { changeAtomically, type Decision } from "./atomic.ts"

type Op<A> = Effect.Effect<A, MemcachedError>

const BATCH_CONCURRENCY = 256

const notFound = { _tag: "NotFound" } as const
const notMatched = { _tag: "NotMatched" } as const

const outcomeOf = <A>(current: Option.Option<A>, when: Predicate<A>): Outcome<A> | MemcachedError => {
  if (Option.isNone(current)) return notFound
  const holds: unknown = when(current.value)
  // A Promise or an Effect is truthy, whatever it would give.
  if (typeof holds !== "boolean") return invalid("when", "a predicate whose result is true or false", holds)
  return holds ? { _tag: "Matched", value: current.value } : notMatched
}

const judge = <A>(current: Option.Option<A>, when: Predicate<A>): Op<Outcome<A>> => {
  const outcome = outcomeOf(current, when)
  return outcome._tag === "MemcachedError" ? Effect.fail(outcome) : Effect.succeed(outcome)
}

/** Runs the call only if the checks of its arguments found nothing. */
export const unless = <A>(problem: MemcachedError | undefined, call: () => Op<A>): Op<A> =>
  problem === undefined ? call() : Effect.fail(problem)

/** Changes a record that matches. `f` gives undefined if it finds that the record does not match after all. */
export const changeIf = <A, B>(
  client: Client<A>,
  key: string,
  when: Predicate<A>,
  f: (current: A) => Decision<A, B> | undefined,
  options: UpdateOptions | undefined
): Op<Outcome<B>> =>
  unless(checkFunction("when", when), () =>
    changeAtomically(
      client,
      key,
      (current): Decision<A, Outcome<B>> => {
        const outcome = outcomeOf(current, when)
        if (outcome._tag === "MemcachedError") return outcome
        if (outcome._tag !== "Matched") return [outcome, Change.keep]
        const step = f(outcome.value)
        if (step === undefined) return [notMatched, Change.keep]
        return "_tag" in step ? step : [{ _tag: "Matched", value: step[0] }, step[1]]
      },
      options
    )
  )

export const getIf = <A>(client: Client<A>, key: string, when: Predicate<A>): Op<Outcome<A>> =>
  unless(checkFunction("when", when), () => Effect.flatMap(client.get(key), (current) => judge(current, when)))

const forEachKey = Effect.fnUntraced(function* <A>(
  keys: Keys,
  call: (key: string) => Op<A>
): Effect.fn.Return<BatchResult<A>, MemcachedError> {
  const list = toKeyList(keys)
  if ("_tag" in list) return yield* list
  const results = new Map<string, A>()
  const failures = new Map<string, MemcachedError>()
  const record = (key: string) =>
    Effect.match(call(key), {
      onSuccess: (result) => results.set(key, result),
      onFailure: (error) => failures.set(key, error)
    })
  yield* Effect.forEach(new Set(list), record, { concurrency: BATCH_CONCURRENCY, discard: true })
  return { results, failures }
})

export const recordMethods = <A>(client: Client<A>): Omit<ConditionalClient<A>, "array"> => {
  const update: ConditionalClient<A>["update"] = (key, when, f, options) => {
    const write = (current: A) => {
      const value = f(current)
      return [value, Change.write(value)] as const
    }
    return unless(checkFunction("f", f), () => changeIf(client, key, when, write, options))
  }
  const remove: ConditionalClient<A>["delete"] = (key, when, options) =>
    changeIf(client, key, when, (current) => [current, Change.remove], options)

  return {
    get: (key, when) => getIf(client, key, when),
    replace: (key, when, value, options) => update(key, when, () => value, options),
    update,
    delete: remove,
    getMany: (keys, when) =>
      unless(checkFunction("when", when), () =>
        Effect.flatMap(client.getResult(keys), ({ failures, hits, misses }) => {
          const verdict = (key: string): Op<Outcome<A>> => {
            const failure = failures.get(key)
            return failure === undefined
              ? judge(
                  Option.map(Option.fromUndefinedOr(hits.get(key)), ({ value }) => value),
                  when
                )
              : Effect.fail(failure)
          }
          return forEachKey([...hits.keys(), ...misses, ...failures.keys()], verdict)
        })
      ),
    replaceMany: (values, when, options) =>
      unless(values instanceof Map ? undefined : invalid("values", "a Map", values), () =>
        forEachKey(Array.from(values.keys()), (key) => update(key, when, () => values.get(key) as A, options))
      ),
    updateMany: (keys, when, f, options) =>
      unless(checkFunction("f", f), () =>
        forEachKey(keys, (key) => update(key, when, (current) => f(current, key), options))
      ),
    deleteMany: (keys, when, options) => forEachKey(keys, (key) => remove(key, when, options))
  }
}
