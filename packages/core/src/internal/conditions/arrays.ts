/** The methods of `Conditional` that read and edit an array inside a record. */
import * as Effect from "effect/Effect"
import { constTrue } from "effect/Function"
import type { Client } from "../../BaseClient.ts"
import * as Change from "../../Change.ts"
import type { ArrayField, ArrayOptions, Outcome, Selector } from "../../Conditional.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { recordOf } from "../backend/viewRecord.ts"
import { invalid } from "../support/arguments.ts"
import { checkFunction } from "../support/callArguments.ts"
import { checkOptions, WRITE_OPTIONS } from "./options.ts"
import { ifValid, matched, notMatched, type Op, toEffect } from "./outcomes.ts"
import { changeIf, getIf } from "./records.ts"
import { checkIndex, checkSelector, hasPredicate, selectIndices } from "./selectors.ts"
import { type ArrayEdit, noEdit } from "./spliceJson.ts"
import { recordCodec, type Sharing, type StoredRecord, writeEdited } from "./storedRecord.ts"

interface Edit<T> {
  /** Applies the edit, with `added` as the new element. Generic, so it can also track where the old indices move. */
  readonly apply: <X>(array: ReadonlyArray<X>, added: X) => ReadonlyArray<X>
  readonly added: T
  /** What the caller gets. Defaults to the new array. */
  readonly result?: ReadonlyArray<T>
}

/** Returns undefined if the edit does not apply to this array, which means `NotMatched`. */
type ToEdit<T> = (array: ReadonlyArray<T>) => Edit<T> | MemcachedError | undefined

const READ_OPTIONS = ["when"]
const EDIT_OPTIONS = [...READ_OPTIONS, ...WRITE_OPTIONS]
const PUSH_OPTIONS = [...EDIT_OPTIONS, "index"]

/** The array methods for one field of a record. Without a field, the record itself is the array. */
export const arrayField = <A, T>(client: Client<A>, field: keyof A | undefined): ArrayField<A, T> => {
  const arrayOf = (record: A): ReadonlyArray<T> | MemcachedError => {
    const array = field === undefined ? record : record?.[field]
    if (Array.isArray(array)) return array
    return invalid("field", "the name of an array in the record, or left out for a record that is an array", array)
  }
  // Keeps the prototype, because a class schema encodes only its own instances.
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
      return toEffect("_tag" in array ? array : f(array))
    })

  const editArray = (key: string, options: ArrayOptions<A> | undefined, sharing: Sharing, toEdit: ToEdit<T>) => {
    const when = options?.when ?? constTrue
    // `toWrite` makes the change from the edited record, which writes that record itself or a `StoredRecord`.
    const step = <B>(record: A, toWrite: (edited: A, edit: Edit<T>, oldLength: number) => Change.Change<B>) => {
      const array = arrayOf(record)
      if ("_tag" in array) return array
      const edit = toEdit(array)
      if (edit === undefined || "_tag" in edit) return edit
      const next = edit.apply(array, edit.added)
      return [edit.result ?? next, toWrite(withArray(record, next), edit, array.length)] as const
    }
    const after = (earlier: ArrayEdit, { apply }: Edit<T>): ArrayEdit => ({
      ...earlier,
      oldIndices: apply(earlier.oldIndices, undefined)
    })
    const codec = recordOf(client, "modify")?.codec
    // A user's own `modify` must not be bypassed, so each edit goes through it as an ordinary change.
    if (codec === undefined) {
      const stepPlain = (original: A) =>
        step(original, (record, edit, oldLength) =>
          writeEdited(original, record, after(noEdit(field, oldLength), edit))
        )
      return changeIf(client, key, when, stepPlain, options)
    }

    const stepStored = (stored: StoredRecord<A>) =>
      step(stored.record, (record, edit, oldLength) =>
        Change.write({ ...stored, record, edit: after(stored.edit ?? noEdit(field, oldLength), edit) })
      )
    // A user's predicate could mutate the record, so that record is not shared with other edits.
    const view = client.adapt(recordCodec(codec, field, when === constTrue ? sharing : "nothing"))
    return ifValid(checkFunction("when", when), () =>
      changeIf(view, key, ({ record }) => when(record), stepStored, options)
    )
  }

  const editSelected = (
    key: string,
    selector: Selector<T>,
    options: ArrayOptions<A> | undefined,
    sharing: Sharing,
    toEdit: (array: ReadonlyArray<T>, selected: ReadonlySet<number>) => Edit<T>
  ) =>
    ifValid(checkSelector(selector) ?? checkOptions(options, EDIT_OPTIONS), () =>
      editArray(key, options, hasPredicate(selector) ? "nothing" : sharing, (array) => {
        const selected = selectIndices(array, selector)
        if ("_tag" in selected) return selected
        return selected.size === 0 ? undefined : toEdit(array, selected)
      })
    )

  return {
    push: (key, element, options) => {
      const { index = -1 } = options ?? {}
      return ifValid(checkIndex("index", index) ?? checkOptions(options, PUSH_OPTIONS), () =>
        editArray(key, options, "pushes", ({ length }) => {
          const position = index < 0 ? length + 1 + index : index
          if (position < 0 || position > length) return undefined
          return { added: element, apply: (array, added) => array.toSpliced(position, 0, added) }
        })
      )
    },
    pop: (key, selector, options) =>
      editSelected(key, selector, options, "pops", (elements, selected) => ({
        added: undefined as T,
        apply: (array) => array.filter((_, index) => !selected.has(index)),
        result: Array.from(selected, (index) => elements[index]!)
      })),
    set: (key, selector, element, options) =>
      editSelected(key, selector, options, "nothing", (_, selected) => ({
        added: element,
        apply: (array, added) => array.map((old, index) => (selected.has(index) ? added : old))
      })),
    range: (key, start, end, options) =>
      ifValid(checkIndex("start", start) ?? checkIndex("end", end ?? 0) ?? checkOptions(options, READ_OPTIONS), () =>
        read(key, options, (array) => matched(array.slice(start, end)))
      ),
    select: (key, selector, options) =>
      ifValid(checkSelector(selector) ?? checkOptions(options, READ_OPTIONS), () =>
        read(key, options, (array) => {
          const selected = selectIndices(array, selector)
          if ("_tag" in selected) return selected
          return selected.size === 0 ? notMatched : matched(Array.from(selected, (at) => [at, array[at]!] as const))
        })
      )
  }
}
