/** Deeper values, which include those that contain themselves, are not shared. */
const MAX_DEPTH = 64

// What V8 takes, in bytes.
const OBJECT_BYTES = 48
const FIELD_BYTES = 8
const BOXED_BYTES = 24
/** An object with more fields is probably a dictionary, whose names are its own and not shared with others. */
const MAX_FIELDS_OF_RECORD = 16
const DICTIONARY_ENTRY_BYTES = 72

/** V8 answers this at once for a string that it stores in one byte for each character. */
const BEYOND_LATIN1 = /[\u0100-\uffff]/

/** What V8 takes for each character of this text, and of the strings that are parsed from it as JSON. */
export const bytesPerCharacter = (text: string): number => (BEYOND_LATIN1.test(text) || text.includes("\\u") ? 2 : 1)

/**
 * Freezes a value's arrays and plain objects, and returns an estimate of its size in bytes. Returns `Infinity` if it
 * holds anything that freezing cannot protect, such as bytes, a `Date`, a `Map` or an instance of a class.
 */
export const freeze = (value: unknown, characterBytes: number, depth = 0): number => {
  if (typeof value === "string") return BOXED_BYTES + characterBytes * value.length
  if (typeof value !== "object") return typeof value === "function" ? Infinity : BOXED_BYTES
  if (value === null) return 0
  if (depth === MAX_DEPTH) return Infinity
  const prototype: unknown = Object.getPrototypeOf(value)
  const isArray = prototype === Array.prototype
  if (!isArray && prototype !== Object.prototype && prototype !== null) return Infinity
  let bytes = OBJECT_BYTES
  if (isArray) {
    const elements = value as ReadonlyArray<unknown>
    for (let index = 0; index < elements.length && bytes < Infinity; index++)
      bytes += FIELD_BYTES + freeze(elements[index], characterBytes, depth + 1)
  } else {
    let fields = 0
    for (const name in value) {
      bytes += FIELD_BYTES + freeze((value as Record<string, unknown>)[name], characterBytes, depth + 1)
      if (++fields > MAX_FIELDS_OF_RECORD) bytes += DICTIONARY_ENTRY_BYTES + characterBytes * name.length
      if (bytes === Infinity) break
    }
  }
  if (bytes < Infinity) Object.freeze(value)
  return bytes
}
