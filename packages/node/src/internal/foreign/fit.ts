/**
 * Other languages do not draw JavaScript's lines: a PHP string is text or bytes, an integer is a number or a bigint,
 * and an array is a list or a record. Here the schema settles which. Nothing is checked, as the schema does that next.
 */
import { memoize } from "effect/Function"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import type { AST, Declaration, Objects } from "effect/SchemaAST"
import { toBytes, toText } from "./scalars.ts"

/** The types that a schema allows at one place in a value, with no union among them. */
export type Expected = ReadonlyArray<AST>

type Kind = "string" | "bytes" | "number" | "bigint" | "boolean" | "list" | "record"

export const expectedBy = (types: ReadonlyArray<AST>): Expected => {
  const found = new Set<AST>()
  const add = (type: AST): void => {
    if (found.has(type)) return
    found.add(type)
    if (type._tag === "Union") type.types.forEach(add)
    else if (type._tag === "Suspend") add(type.thunk())
  }
  types.forEach(add)
  return [...found].filter((type) => type._tag !== "Union" && type._tag !== "Suspend")
}

const KINDS: Partial<Record<AST["_tag"], Kind>> = {
  String: "string",
  TemplateLiteral: "string",
  Number: "number",
  BigInt: "bigint",
  Boolean: "boolean",
  Arrays: "list",
  Objects: "record"
}

/** Of the declared types, an item can hold only Uint8Array, and `Schema.Json` or its like, which takes all but bytes. */
const takesText = memoize((type: Declaration): boolean => Schema.is(Schema.make(type))(""))

const allows = (expected: Expected, kind: Kind): boolean =>
  expected.some((type) => {
    if (type._tag === "Literal") return typeof type.literal === kind
    if (type._tag === "Declaration") return takesText(type) !== (kind === "bytes")
    if (type._tag === "Enum") return type.enums.some(([, value]) => typeof value === kind)
    return type._tag === "Unknown" || type._tag === "Any" || KINDS[type._tag] === kind
  })

/** A value stays what it was read as, unless the schema allows only the other kind. */
export const needs = (expected: Expected, other: Kind, readAs: Kind): boolean =>
  !allows(expected, readAs) && allows(expected, other)

const elementAt = (expected: Expected, index: number, length: number): Expected =>
  expectedBy(
    expected.flatMap((type) => {
      if (type._tag !== "Arrays") return []
      // `rest` is the repeated type, then those of the elements that end the tuple.
      return type.elements[index] ?? type.rest[Math.max(0, type.rest.length - (length - index))] ?? []
    })
  )

const fieldAt = (records: ReadonlyArray<Objects>, key: string): Expected =>
  expectedBy(
    records.flatMap(
      ({ indexSignatures, propertySignatures }) =>
        propertySignatures.find(({ name }) => String(name) === key)?.type ?? indexSignatures.map(({ type }) => type)
    )
  )

const fitRecord = (record: object, expected: Expected): unknown => {
  // In a tagged union, only the member with this record's tag has a say.
  const hasOtherTag = ({ name, type }: Objects["propertySignatures"][number]): boolean =>
    type._tag === "Literal" &&
    Predicate.isString(type.literal) &&
    Predicate.hasProperty(record, name) &&
    record[name] !== type.literal
  const records = expected
    .filter((type) => type._tag === "Objects")
    .filter((type) => !type.propertySignatures.some(hasOtherTag))
  if (records.length === 0) return record
  return Object.fromEntries(Object.entries(record).map(([key, field]) => [key, fit(field, fieldAt(records, key))]))
}

export const fit = (value: unknown, expected: Expected): unknown => {
  if (expected.length === 0) return value
  if (typeof value === "string") return needs(expected, "bytes", "string") ? toBytes(value) : value
  if (value instanceof Uint8Array) return needs(expected, "string", "bytes") ? toText(value) : value
  if (typeof value === "number")
    return Number.isSafeInteger(value) && needs(expected, "bigint", "number") ? BigInt(value) : value
  if (typeof value !== "object" || value === null) return value
  if (!Array.isArray(value) || needs(expected, "record", "list")) return fitRecord({ ...value }, expected)
  return value.map((element, index) => fit(element, elementAt(expected, index, value.length)))
}
