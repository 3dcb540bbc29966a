import { isInteger } from "./scalars.ts"

/** Data that JSON and PHP's `serialize` can hold. */
export type Plain =
  | null
  | boolean
  | string
  | number
  | bigint
  | Array<Plain>
  | Map<string | number | bigint, Plain>
  | { readonly [key: string]: Plain }

const isRecord = (value: unknown): value is object =>
  typeof value === "object" && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value))

const checkText = (text: string): string => {
  if (!text.isWellFormed()) throw new Error("the text has a lone surrogate, which UTF-8 cannot hold")
  return text
}

/** PHP's keys are text or integers, and it takes `"1"` for `1`. */
const checkKeys = (map: ReadonlyMap<unknown, unknown>): void => {
  const keys = Array.from(map.keys())
  if (!keys.every((key) => typeof key === "string" || isInteger(key)) || new Set(keys.map(String)).size < keys.length)
    throw new Error("a map's keys must be text or integers, and must differ as text")
}

/**
 * Copies a value for a serializer, and throws for anything that would be read back as something else.
 * `convertNumber` gets each finite number and each bigint, as formats differ in which they can hold.
 */
export const toPlain = (
  value: unknown,
  convertNumber: (value: number | bigint) => Plain,
  allowsMaps = false
): Plain => {
  const copy = (inner: unknown): Plain => toPlain(inner, convertNumber, allowsMaps)
  if (value === null || typeof value === "boolean") return value
  if (typeof value === "string") return checkText(value)
  if (typeof value === "number" && !Number.isFinite(value))
    throw new Error(`${value} cannot be stored inside an array or a record`)
  if (typeof value === "number" || typeof value === "bigint") return convertNumber(value)
  if (Array.isArray(value)) return Array.from(value, copy)
  if (allowsMaps && value instanceof Map) {
    checkKeys(value)
    return new Map(Array.from(value, ([key, field]) => [typeof key === "string" ? checkText(key) : key, copy(field)]))
  }
  if (isRecord(value)) {
    const present = Object.entries(value).filter(([, field]) => field !== undefined)
    return Object.fromEntries(present.map(([key, field]) => [checkText(key), copy(field)]))
  }
  const type = Object.prototype.toString.call(value).slice("[object ".length, -1)
  throw new Error(
    `the schema encodes to the type ${type}, which cannot be stored there. Use one that encodes to plain data, such as Schema.DateFromString, Schema.Uint8ArrayFromBase64 or Schema.NullOr`
  )
}
