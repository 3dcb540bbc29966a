/** The methods of `Row`, which select fields by name or by a predicate. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import type { Client } from "../../BaseClient.ts"
import type { Change } from "../../Change.ts"
import type { Codec } from "../../Codec.ts"
import type { Outcome } from "../../Conditional.ts"
import { isMemcachedError, make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type { CheckAndMutate, CheckAndSetResult, RowClient } from "../../Row.ts"
import { decode, toItem } from "../formats/values.ts"
import { invalid } from "../support/arguments.ts"
import { checkExpiry, checkFunction } from "../support/callArguments.ts"
import { toTest } from "./checks.ts"
import { checkName, editFields, type Fields, type Mutation, readFields, toPut } from "./fields.ts"
import { checkOptions, WRITE_OPTIONS } from "./options.ts"
import { ifValid, matched, notFound, notMatched, type Op, toEffect, toVerdict } from "./outcomes.ts"

type Methods = "get" | "getAll" | "set" | "setMany" | "delete" | "checkAndSet" | "checkAndMutate"

const CHECK_OPTIONS = ["checkField", "check", "returnCheckValue"]
const CHECK_AND_SET_OPTIONS = [...CHECK_OPTIONS, "setField", "value", ...WRITE_OPTIONS]
const CHECK_AND_MUTATE_OPTIONS = [...CHECK_OPTIONS, "changes", "retry"]

/** Prepares each `[field, x]`, so that a bad one is found before any I/O. `prepare` returns undefined for no change. */
const toMutations = <X>(
  argument: string,
  pairs: Iterable<readonly [string, X]>,
  prepare: (name: string, x: X) => Mutation | MemcachedError | undefined
): ReadonlyArray<Mutation> | MemcachedError => {
  const list = Predicate.isIterable(pairs) ? Array.from(pairs) : undefined
  if (!list?.every(Array.isArray)) return invalid(argument, "an iterable of pairs, each with a field first", pairs)
  const prepared = list.map(([name, x]) => prepare(name, x))
  return prepared.find(isMemcachedError) ?? (prepared.filter((each) => each !== undefined) as Array<Mutation>)
}

const checkNoExpiry = (request: object): MemcachedError | undefined =>
  "ttl" in request || "expiresAt" in request
    ? makeError("InvalidArgument", "Give each field's expiry to its `Change.write`.")
    : undefined

export const rowMethods = <A>(client: Client<Uint8Array>, codec: Codec<A>): Pick<RowClient<A>, Methods> => {
  const fromChange = (name: string, change: Change<A>): Mutation | MemcachedError | undefined => {
    if (change?._tag === "Write")
      return checkOptions(change.options, WRITE_OPTIONS) ?? toPut(codec, name, change.value, change.options)
    if (change?._tag === "Remove") return checkName(name) ?? { name }
    return change?._tag === "Keep" ? checkName(name) : invalid("change", "a Change", change)
  }

  const setMany: RowClient<A>["setMany"] = (key, entries, options) => {
    const puts =
      checkOptions(options, WRITE_OPTIONS) ??
      toMutations("fields", entries, (name, value) => toPut(codec, name, value, options))
    if ("_tag" in puts) return Effect.fail(puts)
    return editFields(client, key, options, () => [undefined, puts])
  }

  const mutateIf = (
    key: string,
    request: Omit<CheckAndMutate<A>, "changes">,
    mutations: ReadonlyArray<Mutation> | MemcachedError
  ): Op<CheckAndSetResult<A>> => {
    if ("_tag" in mutations) return Effect.fail(mutations)
    const test = toTest(request.check)
    if (Result.isFailure(test)) return Effect.fail(test.failure)
    return editFields(client, key, request, (fields) => {
      const before = fields.get(request.checkField)
      const verdict = test.success(before?.value)
      if (Result.isFailure(verdict)) return verdict.failure
      // A copy, since the row is still to be written from these bytes.
      const checked =
        request.returnCheckValue === true && before !== undefined
          ? toItem(codec, { ...before, value: before.value.slice() })
          : undefined
      if (checked !== undefined && "_tag" in checked) return checked
      const set = verdict.success
      const checkValue = checked === undefined ? Option.none() : Option.some(checked.value)
      return [{ set, checkValue }, set ? mutations : []]
    })
  }

  return {
    get: (key, name) =>
      ifValid(checkName(name), () =>
        Effect.flatMap(readFields(client, key), (fields) => {
          const field = fields.get(name)
          return field === undefined ? Effect.succeedNone : Effect.asSome(decode(codec, field))
        })
      ),
    getAll: Effect.fnUntraced(function* (key) {
      const values = new Map<string, A>()
      for (const [name, field] of yield* readFields(client, key)) values.set(name, yield* decode(codec, field))
      return values
    }),
    set: (key, name, value, options) => setMany(key, [[name, value]], options),
    setMany,
    delete: (key, name, options) =>
      ifValid(checkName(name) ?? checkOptions(options, ["retry"]), () =>
        editFields(client, key, options, (fields) => (fields.has(name) ? [true, [{ name }]] : [false, []]))
      ),
    checkAndSet: (key, request) =>
      ifValid(checkOptions(request, CHECK_AND_SET_OPTIONS) ?? checkName(request?.checkField), () => {
        const put = toPut(codec, request.setField ?? request.checkField, request.value, request)
        return mutateIf(key, request, "_tag" in put ? put : [put])
      }),
    checkAndMutate: (key, request) =>
      ifValid(
        checkOptions(request, CHECK_AND_MUTATE_OPTIONS) ?? checkName(request?.checkField) ?? checkNoExpiry(request),
        () => mutateIf(key, request, toMutations("changes", request.changes, fromChange))
      )
  }
}

export const matchingFieldMethods = <A>(
  client: Client<Uint8Array>,
  codec: Codec<A>
): Pick<RowClient<A>, "getWhere" | "updateWhere" | "deleteWhere"> => {
  type Where = (value: A, field: string) => boolean

  const select = (fields: Fields, where: Where): Outcome<Map<string, A>> | MemcachedError => {
    if (fields.size === 0) return notFound
    const values = new Map<string, A>()
    for (const [name, field] of fields) {
      // A copy, since the fields that stay are written back from these bytes.
      const item = toItem(codec, { ...field, value: field.value.slice() })
      if ("_tag" in item) return item
      const verdict = toVerdict("where", where(item.value, name))
      if (typeof verdict !== "boolean") return verdict
      if (verdict) values.set(name, item.value)
    }
    return values.size === 0 ? notMatched : matched(values)
  }

  return {
    getWhere: (key, where) =>
      ifValid(checkFunction("where", where), () =>
        Effect.flatMap(readFields(client, key), (fields) => toEffect(select(fields, where)))
      ),
    updateWhere: (key, where, f, options) =>
      ifValid(
        checkFunction("where", where) ??
          checkFunction("f", f) ??
          checkOptions(options, WRITE_OPTIONS) ??
          checkExpiry(options),
        () =>
          editFields<Outcome<Map<string, A>>>(client, key, options, (fields) => {
            const outcome = select(fields, where)
            if (outcome._tag === "MemcachedError") return outcome
            if (outcome._tag !== "Matched") return [outcome, []]
            const updated = new Map(Array.from(outcome.value, ([name, value]) => [name, f(value, name)]))
            const puts: Array<Mutation> = []
            for (const [name, value] of updated) {
              const put = toPut(codec, name, value, options, fields.get(name))
              if ("_tag" in put) return put
              puts.push(put)
            }
            return [matched(updated), puts]
          })
      ),
    deleteWhere: (key, where, options) =>
      ifValid(checkFunction("where", where) ?? checkOptions(options, ["retry"]), () =>
        editFields(client, key, options, (fields) => {
          const outcome = select(fields, where)
          if (outcome._tag === "MemcachedError") return outcome
          return [outcome, outcome._tag === "Matched" ? Array.from(outcome.value.keys(), (name) => ({ name })) : []]
        })
      )
  }
}
