/**
 * Converts a value that was read to the types that its schema expects, where the stored type is ambiguous: a PHP string
 * is text or bytes, an integer is a number or a bigint, and a PHP array is a list, a record or a map. Anything else is
 * left as it is, for the schema to accept or refuse.
 */
import { memoize } from "effect/Function"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import type { AST, Declaration, Objects } from "effect/SchemaAST"
import { isUint8Array } from "node:util/types"
import { entriesOf } from "./keyOrder.ts"
import { FLOAT, INTEGER, numberOrBigInt, toBytes, toLatin1, toText } from "./scalars.ts"

/** The types that a schema allows at one place in a value, with no union among them. */
export type Expected = ReadonlyArray<AST>

type Kind = "string" | "bytes" | "number" | "bigint" | "boolean" | "list" | "record" | "map"

/** Replaces unions and suspended types with the types that they stand for. */
export const flattenTypes = (types: ReadonlyArray<AST>): Expected => {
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

/** A declared type that accepts text is taken to be like `Schema.Json`, and any other to be `Uint8Array`. */
const allowsText = memoize((type: Declaration): boolean => Schema.is(Schema.make(type))(""))

const isMap = (type: AST): boolean =>
  type._tag === "Declaration" &&
  (type.annotations?.["representation"] as { id?: string } | undefined)?.id === "effect/schema/ReadonlyMap"

const childrenOf = (type: AST): ReadonlyArray<AST> => {
  if (type._tag === "Arrays") return [...type.elements, ...type.rest]
  return type._tag === "Objects" ? [...type.propertySignatures, ...type.indexSignatures].map((each) => each.type) : []
}

/** Whether the schema has a map at any depth. */
export const hasMap: (expected: Expected) => boolean = memoize((expected: Expected) => {
  const types = new Set(expected)
  for (const type of types) for (const child of flattenTypes(childrenOf(type))) types.add(child)
  return Array.from(types).some(isMap)
})

const allows = (expected: Expected, kind: Kind): boolean =>
  expected.some((type) => {
    if (type._tag === "Literal") return typeof type.literal === kind
    if (isMap(type)) return kind === "map"
    if (type._tag === "Declaration") return allowsText(type) ? kind !== "bytes" : kind === "bytes"
    if (type._tag === "Enum") return type.enums.some(([, value]) => typeof value === kind)
    return type._tag === "Unknown" || type._tag === "Any" || KINDS[type._tag] === kind
  })

/** Whether the schema allows the kind `wanted`, and not the kind that the value was read as. */
export const needs = (expected: Expected, wanted: Kind, readAs: Kind): boolean =>
  !allows(expected, readAs) && allows(expected, wanted)

const elementAt = (expected: Expected, index: number, length: number): Expected =>
  flattenTypes(
    expected.flatMap((type) => {
      if (type._tag !== "Arrays") return []
      // `rest` holds the repeated element's type, followed by the types of the tuple's trailing elements.
      return type.elements[index] ?? type.rest[Math.max(0, type.rest.length - (length - index))] ?? []
    })
  )

const fieldAt = (records: ReadonlyArray<Objects>, key: string): Expected =>
  flattenTypes(
    records.flatMap(
      ({ indexSignatures, propertySignatures }) =>
        propertySignatures.find(({ name }) => String(name) === key)?.type ?? indexSignatures.map(({ type }) => type)
    )
  )

const coerceRecord = (record: object, expected: Expected): unknown => {
  // In a tagged union, only the member with this record's tag applies.
  const hasOtherTag = ({ name, type }: Objects["propertySignatures"][number]): boolean =>
    type._tag === "Literal" &&
    Predicate.isString(type.literal) &&
    Predicate.hasProperty(record, name) &&
    record[name] !== type.literal
  const records = expected
    .filter((type) => type._tag === "Objects")
    .filter((type) => !type.propertySignatures.some(hasOtherTag))
  if (records.length === 0) return record
  return Object.fromEntries(Object.entries(record).map(([key, field]) => [key, coerce(field, fieldAt(records, key))]))
}

/** PHP has made an integer of every key that reads as one, so that is what it becomes if the schema allows. */
const coerceMap = (container: object, expected: Expected): unknown => {
  const maps = expected.filter(isMap) as ReadonlyArray<Declaration>
  const [keys = [], values = []] = [0, 1].map((at) => flattenTypes(maps.map((map) => map.typeParameters[at]!)))
  const takesIntegers = allows(keys, "number") || allows(keys, "bigint")
  const toKey = (key: string) => (takesIntegers && /^(0|-?[1-9]\d*)$/.test(key) ? numberOrBigInt(key) : key)
  return new Map(entriesOf(container).map(([key, value]) => [coerce(toKey(key), keys), coerce(value, values)]))
}

/** `Schema.Uint8Array` tests with `instanceof`, which under jsdom refuses what zlib and `TextEncoder` give. */
const inThisRealm = ({ buffer, byteOffset, length }: Uint8Array): Uint8Array =>
  new Uint8Array(buffer, byteOffset, length)

export const coerce = (value: unknown, expected: Expected): unknown => {
  if (expected.length === 0) return value
  if (typeof value === "string") return needs(expected, "bytes", "string") ? inThisRealm(toBytes(value)) : value
  if (isUint8Array(value)) return needs(expected, "string", "bytes") ? toText(value) : inThisRealm(value)
  if (typeof value === "number")
    return Number.isSafeInteger(value) && needs(expected, "bigint", "number") ? BigInt(value) : value
  if (typeof value !== "object" || value === null) return value
  if (needs(expected, "map", Array.isArray(value) ? "list" : "record")) return coerceMap(value, expected)
  // An empty PHP object may be a collection, such as an SplFixedArray, that is a list when it has elements.
  if (needs(expected, "list", "record") && Object.keys(value).length === 0) return []
  if (!Array.isArray(value) || needs(expected, "record", "list")) return coerceRecord({ ...value }, expected)
  return value.map((element, index) => coerce(element, elementAt(expected, index, value.length)))
}

/**
 * Reads an item with flags 0 as a number, if the schema allows neither text nor bytes. Counters that the server creates
 * have those flags, and so does everything that pymemcache stores without a serde.
 */
export const untypedNumber = (bytes: Uint8Array, expected: Expected): number | bigint | undefined => {
  const isNeeded = (kind: "number" | "bigint") => needs(expected, kind, "string") && needs(expected, kind, "bytes")
  if (!isNeeded("number") && !isNeeded("bigint")) return undefined
  const text = toLatin1(bytes)
  if (INTEGER.test(text)) return numberOrBigInt(text)
  return FLOAT.test(text) ? Number(text) : undefined
}
