/** A PHP array keeps its keys in any order, but a JavaScript object sorts those that are integers. */
import * as Predicate from "effect/Predicate"

type Entries = ReadonlyArray<readonly [key: string, value: unknown]>

const storedEntries = new WeakMap<object, Entries>()

/** Builds a record, whose original order `entriesOf` gives. Unlike an assignment, it takes `__proto__` for a key. */
export const recordOf = (entries: Entries): object => {
  const record = Object.fromEntries(entries)
  if (entries.some(([key]) => key.charCodeAt(0) <= 0x39)) storedEntries.set(record, entries)
  return record
}

export const entriesOf = (record: object): Entries => storedEntries.get(record) ?? Object.entries(record)

const JSON_STRING = /"([^"\\]*(?:\\.[^"\\]*)*)"(\s*:)?/g

type Reviver = (key: string, value: unknown, context?: { readonly source?: string }) => unknown

/** `JSON.parse` for `entriesOf`. Each key gets a mark meanwhile, so that none is an integer. */
export const parseJsonInOrder = (text: string, revive: Reviver): unknown => {
  const marked = text.replace(JSON_STRING, (string, key: string, colon?: string) => (colon ? `"#${key}":` : string))
  const unmark: Reviver = (key, value, context) =>
    Predicate.isObject(value)
      ? recordOf(Object.entries(value).map(([name, field]) => [name.slice(1), field]))
      : revive(key, value, context)
  return JSON.parse(marked, unmark)
}
