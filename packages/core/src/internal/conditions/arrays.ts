import * as Effect from "effect/Effect"
import { constTrue, identity } from "effect/Function"
import type { Client } from "../../BaseClient.ts"
import * as Change from "../../Change.ts"
import type { ArrayField, ArrayOptions, Outcome, Selector } from "../../Conditional.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction } from "../support/callArguments.ts"
import { codecOf } from "../support/views.ts"
import type { Origins } from "./jsonEdits.ts"
import { type Kept, lossless } from "./lossless.ts"
import { checkOptions, WRITE_OPTIONS } from "./options.ts"
import { matched, notMatched, type Op, orFail, unless } from "./outcomes.ts"
import { changeIf, getIf } from "./records.ts"
import { checkIndex, checkSelector, selectIndices } from "./selectors.ts"

/** Undefined when the edit does not apply to this array. */
type Edited<T> =
  | { readonly result: ReadonlyArray<T>; readonly next: ReadonlyArray<T>; readonly origins: Origins }
  | MemcachedError
  | undefined

const indicesOf = (array: ReadonlyArray<unknown>): Origins => Array.from(array.keys())

const READ_OPTIONS = ["when"]
const EDIT_OPTIONS = [...READ_OPTIONS, ...WRITE_OPTIONS]
const PUSH_OPTIONS = [...EDIT_OPTIONS, "index"]

/** The array calls on one field of a record, or with no field on the record itself. */
export const arrayField = <A, T>(client: Client<A>, field: keyof A | undefined): ArrayField<A, T> => {
  const arrayOf = (record: A): ReadonlyArray<T> | MemcachedError => {
    const array = field === undefined ? record : record?.[field]
    if (Array.isArray(array)) return array
    return invalid("field", "the name of an array in the record, or left out for a record that is an array", array)
  }
  // The prototype stays, because a class schema encodes only its own instances.
  const withArray = (record: A, array: ReadonlyArray<T>): A =>
    field === undefined
      ? (array as A)
      : Object.assign(Object.create(Object.getPrototypeOf(record)), record, { [field]: array })

  const read = <B>(
    key: string,
    options: ArrayOptions<A> | undefined,
    f: (array: ReadonlyArray<T>) => Outcome<B> | MemcachedError
  ): Op<Outcome<B>> =>
    Effect.flatMap(getIf(client, key, options?.when ?? constTrue), (outcome) => {
      if (outcome._tag !== "Matched") return Effect.succeed(outcome)
      const array = arrayOf(outcome.value)
      return orFail("_tag" in array ? array : f(array))
    })

  const edit = (key: string, options: ArrayOptions<A> | undefined, f: (array: ReadonlyArray<T>) => Edited<T>) => {
    const when = options?.when ?? constTrue
    const step = <B>(record: A, toValue: (next: A, origins: Origins) => B) => {
      const array = arrayOf(record)
      const edited = "_tag" in array ? array : f(array)
      if (edited === undefined || "_tag" in edited) return edited
      return [edited.result, Change.write(toValue(withArray(record, edited.next), edited.origins))] as const
    }
    const codec = codecOf<A>(client)
    if (codec === undefined) return changeIf(client, key, when, (record) => step(record, identity), options)
    const keep = (kept: Kept<A>) => step(kept.record, (record, origins) => ({ ...kept, edit: { record, origins } }))
    return unless(checkFunction("when", when), () =>
      changeIf(client.adapt(lossless(codec)), key, (kept) => when(kept.record), keep, options)
    )
  }

  const editSelected = (
    key: string,
    selector: Selector<T>,
    options: ArrayOptions<A> | undefined,
    f: (array: ReadonlyArray<T>, selected: ReadonlySet<number>) => Edited<T>
  ) =>
    unless(checkSelector(selector) ?? checkOptions(options, EDIT_OPTIONS), () =>
      edit(key, options, (array) => {
        const selected = selectIndices(array, selector)
        if ("_tag" in selected) return selected
        return selected.size === 0 ? undefined : f(array, selected)
      })
    )

  return {
    push: (key, element, options) => {
      const { index = -1 } = options ?? {}
      return unless(checkIndex("index", index) ?? checkOptions(options, PUSH_OPTIONS), () =>
        edit(key, options, (array) => {
          const position = index < 0 ? array.length + 1 + index : index
          const next = array.toSpliced(position, 0, element)
          const origins = indicesOf(array).toSpliced(position, 0, undefined)
          return position >= 0 && position <= array.length ? { result: next, next, origins } : undefined
        })
      )
    },
    pop: (key, selector, options) =>
      editSelected(key, selector, options, (array, selected) => ({
        result: array.filter((_, index) => selected.has(index)),
        next: array.filter((_, index) => !selected.has(index)),
        origins: indicesOf(array).filter((_, index) => !selected.has(index))
      })),
    set: (key, selector, element, options) =>
      editSelected(key, selector, options, (array, selected) => {
        const next = array.map((old, index) => (selected.has(index) ? element : old))
        return { result: next, next, origins: array.map((_, index) => (selected.has(index) ? undefined : index)) }
      }),
    range: (key, start, end, options) =>
      unless(checkIndex("start", start) ?? checkIndex("end", end ?? 0) ?? checkOptions(options, READ_OPTIONS), () =>
        read(key, options, (array) => matched(array.slice(start, end)))
      ),
    select: (key, selector, options) =>
      unless(checkSelector(selector) ?? checkOptions(options, READ_OPTIONS), () =>
        read(key, options, (array) => {
          const selected = selectIndices(array, selector)
          if ("_tag" in selected) return selected
          return selected.size === 0 ? notMatched : matched(Array.from(selected, (at) => [at, array[at]!] as const))
        })
      )
  }
}
