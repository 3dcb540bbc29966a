/** The methods of `Row` that select fields by a predicate. */
import * as Effect from "effect/Effect"
import type { Client } from "../../BaseClient.ts"
import type { Codec } from "../../Codec.ts"
import type { Outcome } from "../../Conditional.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { RowClient } from "../../Row.ts"
import { toItem } from "../formats/values.ts"
import { checkExpiry, checkFunction } from "../support/callArguments.ts"
import { editFields, type Fields, type Mutation, readFields, toPut } from "./fields.ts"
import { checkOptions, WRITE_OPTIONS } from "./options.ts"
import { matched, notFound, notMatched, toEffect, toVerdict, ifValid } from "./outcomes.ts"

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
