/**
 * The calls of `Conditional` here, and of `Row` in `rows.ts`. memcached checks no condition but a token, so each is a
 * read, a check here, and a write under that token. Arguments are checked before any I/O, and a step that fails writes
 * nothing.
 */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Predicate } from "effect/Predicate"
import type { Client, UpdateOptions } from "../../BaseClient.ts"
import type { BatchResult } from "../../BatchResult.ts"
import * as Change from "../../Change.ts"
import type { ConditionalClient, Outcome, ReplaceOptions } from "../../Conditional.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction, toKeyList } from "../support/callArguments.ts"
import type { Keys } from "../support/shapes.ts"
import { changeAtomically, type Decision } from "../updates/changeAtomically.ts"
import { checkOptions, WRITE_OPTIONS } from "./options.ts"
import { judge, matched, notMatched, type Op, orFail, unless } from "./outcomes.ts"

const BATCH_CONCURRENCY = 256

const REPLACE_OPTIONS = [...WRITE_OPTIONS, "orInsert"]

/**
 * Changes a record that matches. `f` gives undefined if it finds that the record does not match after all. A missing
 * record is `NotFound`, unless `ifMissing` says what to do.
 */
export const changeIf = <A, B>(
  client: Client<A>,
  key: string,
  when: Predicate<A>,
  f: (current: A) => Decision<A, B> | undefined,
  options: UpdateOptions | undefined,
  ifMissing?: Decision<A, B>
): Op<Outcome<B>> => {
  const step = (current: Option.Option<A>): Decision<A, Outcome<B>> => {
    const outcome = judge(current, when)
    if (outcome._tag === "MemcachedError") return outcome
    const decision = outcome._tag === "Matched" ? f(outcome.value) : outcome._tag === "NotFound" ? ifMissing : undefined
    if (decision === undefined) return [outcome._tag === "NotFound" ? outcome : notMatched, Change.keep]
    return "_tag" in decision ? decision : [matched(decision[0]), decision[1]]
  }
  return unless(checkFunction("when", when), () => changeAtomically(client, key, step, options))
}

export const getIf = <A>(client: Client<A>, key: string, when: Predicate<A>): Op<Outcome<A>> =>
  unless(checkFunction("when", when), () => Effect.flatMap(client.get(key), (current) => orFail(judge(current, when))))

const checkReplaceOptions = (options: ReplaceOptions | undefined): MemcachedError | undefined =>
  options?.orInsert === undefined || typeof options.orInsert === "boolean"
    ? checkOptions(options, REPLACE_OPTIONS)
    : invalid("orInsert", "true or false", options.orInsert)

const write = <A>(value: A): Decision<A, A> => [value, Change.write(value)]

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

export const recordMethods = <A>(client: Client<A>): Omit<ConditionalClient<A>, "array" | "scan"> => {
  const replace: ConditionalClient<A>["replace"] = (key, when, value, options) =>
    changeIf(client, key, when, () => write(value), options, options?.orInsert === true ? write(value) : undefined)
  const update: ConditionalClient<A>["update"] = (key, when, f, options) =>
    changeIf(client, key, when, (current) => write(f(current)), options)
  const remove: ConditionalClient<A>["delete"] = (key, when, options) =>
    changeIf(client, key, when, (current) => [current, Change.remove], options)

  return {
    get: (key, when) => getIf(client, key, when),
    replace: (key, when, value, options) =>
      unless(checkReplaceOptions(options), () => replace(key, when, value, options)),
    update: (key, when, f, options) =>
      unless(checkFunction("f", f) ?? checkOptions(options, WRITE_OPTIONS), () => update(key, when, f, options)),
    delete: (key, when, options) => unless(checkOptions(options, ["retry"]), () => remove(key, when, options)),
    getMany: (keys, when) =>
      unless(checkFunction("when", when), () =>
        Effect.flatMap(client.getResult(keys), ({ failures, hits, misses }) => {
          const recordAt = (key: string) => Option.map(Option.fromUndefinedOr(hits.get(key)), ({ value }) => value)
          return forEachKey([...hits.keys(), ...misses, ...failures.keys()], (key) =>
            orFail(failures.get(key) ?? judge(recordAt(key), when))
          )
        })
      ),
    replaceMany: (values, when, options) =>
      unless(values instanceof Map ? checkReplaceOptions(options) : invalid("values", "a Map", values), () =>
        forEachKey(Array.from(values.keys()), (key) => replace(key, when, values.get(key) as A, options))
      ),
    updateMany: (keys, when, f, options) =>
      unless(checkFunction("f", f) ?? checkOptions(options, WRITE_OPTIONS), () =>
        forEachKey(keys, (key) => update(key, when, (current) => f(current, key), options))
      ),
    deleteMany: (keys, when, options) =>
      unless(checkOptions(options, ["retry"]), () => forEachKey(keys, (key) => remove(key, when, options)))
  }
}
