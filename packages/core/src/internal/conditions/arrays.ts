import * as Effect from "effect/Effect"
import { constTrue } from "effect/Function"
import type { Client } from "../../BaseClient.ts"
import * as Change from "../../Change.ts"
import type { ArrayField, ArrayOptions, Outcome, Selector } from "../../Conditional.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { invalid } from "../support/arguments.ts"
import { changeIf, getIf, unless } from "./records.ts"

type Edit<T> = (
  array: ReadonlyArray<T>
) => { readonly result: ReadonlyArray<T>; readonly next: ReadonlyArray<T> } | undefined

const checkIndex = (name: string, index: unknown): MemcachedError | undefined =>
  Number.isSafeInteger(index) ? undefined : invalid(name, "a whole number", index)

const checkSelector = (selector: unknown): MemcachedError | undefined =>
  typeof selector === "function" ? undefined : checkIndex("selector", selector)

const select = <T>(array: ReadonlyArray<T>, selector: Selector<T>): ReadonlyArray<boolean> =>
  array.map((element, index) =>
    typeof selector === "number" ? index === selector || index === array.length + selector : selector(element) === true
  )

export const arrayField = <A, T>(client: Client<A>, field: keyof A): ArrayField<A, T> => {
  const arrayOf = (record: A): ReadonlyArray<T> => record[field] as ReadonlyArray<T>
  const checkField = (record: A): MemcachedError | undefined =>
    Array.isArray(record?.[field]) ? undefined : invalid("field", "the name of an array in the record", record?.[field])
  const matches = (options: ArrayOptions<A> | undefined) => options?.when ?? constTrue

  const edit = (key: string, options: ArrayOptions<A> | undefined, f: Edit<T>) => {
    const step = (record: A) => {
      const problem = checkField(record)
      if (problem !== undefined) return problem
      const edited = f(arrayOf(record))
      // The prototype stays, because a class schema encodes only its own instances.
      const copy: A = Object.create(Object.getPrototypeOf(record))
      return (
        edited &&
        ([edited.result, Change.write(Object.assign(copy as object, record, { [field]: edited.next }))] as const)
      )
    }
    return changeIf(client, key, matches(options), step, options)
  }

  return {
    push: (key, element, options) => {
      const { index = -1 } = options ?? {}
      return unless(checkIndex("index", index), () =>
        edit(key, options, (array) => {
          const position = index < 0 ? array.length + 1 + index : index
          const next = array.toSpliced(position, 0, element)
          return position >= 0 && position <= array.length ? { result: next, next } : undefined
        })
      )
    },
    pop: (key, selector, options) =>
      unless(checkSelector(selector), () =>
        edit(key, options, (array) => {
          const selected = select(array, selector)
          const result = array.filter((_, index) => selected[index])
          return result.length > 0 ? { result, next: array.filter((_, index) => !selected[index]) } : undefined
        })
      ),
    set: (key, selector, element, options) =>
      unless(checkSelector(selector), () =>
        edit(key, options, (array) => {
          const selected = select(array, selector)
          const next = array.map((old, index) => (selected[index] ? element : old))
          return selected.some(Boolean) ? { result: next, next } : undefined
        })
      ),
    range: (key, start, end, options) =>
      unless(checkIndex("start", start) ?? checkIndex("end", end ?? 0), () =>
        Effect.flatMap(
          getIf(client, key, matches(options)),
          (outcome): Effect.Effect<Outcome<ReadonlyArray<T>>, MemcachedError> =>
            outcome._tag === "Matched"
              ? unless(checkField(outcome.value), () =>
                  Effect.succeed({ _tag: "Matched", value: arrayOf(outcome.value).slice(start, end) })
                )
              : Effect.succeed(outcome)
        )
      )
  }
}
