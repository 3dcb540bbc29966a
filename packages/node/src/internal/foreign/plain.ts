/** What a format makes of the parts of a structured value. */
export interface Format {
  readonly number: (value: number | bigint) => unknown
  readonly record: (entries: ReadonlyArray<readonly [string, unknown]>) => unknown
}

const isRecord = (value: unknown): value is object =>
  typeof value === "object" && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value))

const checkText = (text: string): string => {
  if (!text.isWellFormed()) throw new Error("the text has a lone surrogate, which UTF-8 cannot hold")
  return text
}

/** Readies a value for a serializer, and refuses whatever that would change without a word. */
export const toPlain = (value: unknown, format: Format): unknown => {
  if (value === null || typeof value === "boolean") return value
  if (typeof value === "string") return checkText(value)
  if (typeof value === "number" && !Number.isFinite(value))
    throw new Error(`${value} cannot be stored inside an array or a record`)
  if (typeof value === "number" || typeof value === "bigint") return format.number(value)
  if (Array.isArray(value)) return Array.from(value, (element) => toPlain(element, format))
  if (isRecord(value)) {
    const present = Object.entries(value).filter(([, field]) => field !== undefined)
    return format.record(present.map(([key, field]) => [checkText(key), toPlain(field, format)]))
  }
  const type = Object.prototype.toString.call(value).slice("[object ".length, -1)
  throw new Error(
    `the schema encodes to the type ${type}, which cannot be stored there. Use one that encodes to plain data, such as Schema.DateFromString, Schema.Uint8ArrayFromBase64 or Schema.NullOr`
  )
}
