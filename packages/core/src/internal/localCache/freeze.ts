/** Deeper values, which include those that contain themselves, are not shared. */
const MAX_DEPTH = 64

// Upper estimates of what V8 takes, in bytes.
const OBJECT_BYTES = 56
const FIELD_BYTES = 16
const BOXED_BYTES = 24

/**
 * Freezes a value's arrays and plain objects, and returns an estimate of its size in bytes. Returns `Infinity` if it
 * holds anything that freezing cannot protect, such as bytes, a `Date`, a `Map` or an instance of a class.
 */
export const freeze = (value: unknown, depth = 0): number => {
  if (typeof value === "string") return BOXED_BYTES + 2 * value.length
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
      bytes += FIELD_BYTES + freeze(elements[index], depth + 1)
  } else {
    for (const name in value) {
      bytes += FIELD_BYTES + 2 * name.length + freeze((value as Record<string, unknown>)[name], depth + 1)
      if (bytes === Infinity) break
    }
  }
  if (bytes < Infinity) Object.freeze(value)
  return bytes
}
