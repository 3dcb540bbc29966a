/**
 * The methods of `Conditional` and `Row`. memcached can check no condition but a CAS token, so each conditional write
 * is a read, a check in the client, and a write with that token. Arguments are checked before any I/O, and a step that
 * fails writes nothing.
 *
 * - Whole records: this file.
 * - An array in a record: `arrays.ts`, with `selectors.ts`. `storedRecord.ts` and `spliceJson.ts` preserve stored JSON
 *   that the schema does not know.
 * - Rows: `rows.ts` has the methods, `fields.ts` the storage, and `checks.ts` runs a `Check`.
 * - Shared by all: `options.ts` and `outcomes.ts`.
 */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Predicate } from "effect/Predicate"
import * as Stream from "effect/Stream"
import type { Client, UpdateOptions } from "../../BaseClient.ts"
import type { BatchResult } from "../../BatchResult.ts"
import * as Change from "../../Change.ts"
import type { ConditionalClient, Outcome, ReplaceOptions } from "../../Conditional.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { getFromServer } from "../backend/viewRecord.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction, toKeyList } from "../support/callArguments.ts"
import type { Keys } from "../support/shapes.ts"
import { changeAtomically, type Modification } from "../updates/changeAtomically.ts"
import { checkOptions, WRITE_OPTIONS } from "./options.ts"
import { ifValid, matched, matchRecord, notMatched, type Op, toEffect, toVerdict } from "./outcomes.ts"

const BATCH_CONCURRENCY = 256

/** Also bounds the memory that a scan's records take, as each may be a megabyte. */
const KEYS_PER_READ = 100

const REPLACE_OPTIONS = [...WRITE_OPTIONS, "orInsert"]

/**
 * Changes a record for which `when` is true. `f` may still return undefined, which means `NotMatched`. A missing record
 * is `NotFound`, unless `ifMissing` says what to do.
 */
export const changeIf = <A, B>(
  client: Client<A>,
  key: string,
  when: Predicate<A>,
  f: (current: A) => Modification<A, B> | undefined,
  options: UpdateOptions | undefined,
  ifMissing?: Modification<A, B>
): Op<Outcome<B>> => {
  const step = (current: Option.Option<A>): Modification<A, Outcome<B>> => {
    const outcome = matchRecord(current, when)
    if (outcome._tag === "MemcachedError") return outcome
    if (outcome._tag === "NotMatched") return [outcome, Change.keep]
    const modification = outcome._tag === "Matched" ? f(outcome.value) : ifMissing
    if (modification === undefined) return [outcome._tag === "Matched" ? notMatched : outcome, Change.keep]
    return "_tag" in modification ? modification : [matched(modification[0]), modification[1]]
  }
  return ifValid(checkFunction("when", when), () => changeAtomically(client, key, step, options))
}

export const getIf = <A>(client: Client<A>, key: string, when: Predicate<A>): Op<Outcome<A>> =>
  ifValid(checkFunction("when", when), () =>
    Effect.flatMap(getFromServer(client, key), (current) => toEffect(matchRecord(current, when)))
  )

const checkReplaceOptions = (options: ReplaceOptions | undefined): MemcachedError | undefined =>
  options?.orInsert === undefined || typeof options.orInsert === "boolean"
    ? checkOptions(options, REPLACE_OPTIONS)
    : invalid("orInsert", "true or false", options.orInsert)

const write = <A>(value: A): Modification<A, A> => [value, Change.write(value)]

const forEachKey = Effect.fnUntraced(function* <A>(
  keys: Keys,
  call: (key: string) => Op<A>
): Effect.fn.Return<BatchResult<A>, MemcachedError> {
  const list = toKeyList(keys)
  if ("_tag" in list) return yield* list
  const results = new Map<string, A>()
  const failures = new Map<string, MemcachedError>()
  const collect = (key: string) =>
    Effect.match(call(key), {
      onSuccess: (result) => results.set(key, result),
      onFailure: (error) => failures.set(key, error)
    })
  yield* Effect.forEach(new Set(list), collect, { concurrency: BATCH_CONCURRENCY, discard: true })
  return { results, failures }
})

/** Lists the keys, reads their records in groups, and keeps those that match. */
const scanMatching =
  <A>(client: Client<A>): ConditionalClient<A>["scan"] =>
  (when, options) => {
    const problem = checkFunction("when", when) ?? checkOptions(options, ["prefix"])
    if (problem !== undefined) return Stream.fail(problem)
    const select = (records: ReadonlyMap<string, A>): Op<ReadonlyArray<readonly [string, A]>> => {
      const matches: Array<readonly [string, A]> = []
      for (const entry of records) {
        const verdict = toVerdict("when", when(entry[1]))
        if (typeof verdict !== "boolean") return Effect.fail(verdict)
        if (verdict) matches.push(entry)
      }
      return Effect.succeed(matches)
    }
    return client.scan(options).pipe(
      Stream.grouped(KEYS_PER_READ),
      Stream.mapEffect((keys) => Effect.flatMap(client.getMany(keys), select)),
      Stream.flattenIterable
    )
  }

export const recordMethods = <A>(client: Client<A>): Omit<ConditionalClient<A>, "array"> => {
  const replace: ConditionalClient<A>["replace"] = (key, when, value, options) =>
    changeIf(client, key, when, () => write(value), options, options?.orInsert === true ? write(value) : undefined)
  const update: ConditionalClient<A>["update"] = (key, when, f, options) =>
    changeIf(client, key, when, (current) => write(f(current)), options)
  const remove: ConditionalClient<A>["delete"] = (key, when, options) =>
    changeIf(client, key, when, (current) => [current, Change.remove], options)

  return {
    get: (key, when) => getIf(client, key, when),
    scan: scanMatching(client),
    replace: (key, when, value, options) =>
      ifValid(checkReplaceOptions(options), () => replace(key, when, value, options)),
    update: (key, when, f, options) =>
      ifValid(checkFunction("f", f) ?? checkOptions(options, WRITE_OPTIONS), () => update(key, when, f, options)),
    delete: (key, when, options) => ifValid(checkOptions(options, ["retry"]), () => remove(key, when, options)),
    getMany: (keys, when) =>
      ifValid(checkFunction("when", when), () =>
        Effect.flatMap(client.getResult(keys), ({ failures, hits, misses }) => {
          const recordAt = (key: string) => Option.map(Option.fromUndefinedOr(hits.get(key)), ({ value }) => value)
          return forEachKey([...hits.keys(), ...misses, ...failures.keys()], (key) =>
            toEffect(failures.get(key) ?? matchRecord(recordAt(key), when))
          )
        })
      ),
    replaceMany: (values, when, options) =>
      ifValid(values instanceof Map ? checkReplaceOptions(options) : invalid("values", "a Map", values), () =>
        forEachKey(Array.from(values.keys()), (key) => replace(key, when, values.get(key) as A, options))
      ),
    updateMany: (keys, when, f, options) =>
      ifValid(checkFunction("f", f) ?? checkOptions(options, WRITE_OPTIONS), () =>
        forEachKey(keys, (key) => update(key, when, (current) => f(current, key), options))
      ),
    deleteMany: (keys, when, options) =>
      ifValid(checkOptions(options, ["retry"]), () => forEachKey(keys, (key) => remove(key, when, options)))
  }
}
