/**
 * Checks the tokens of PHP's serialized text, and respells those that `php-serialize` gets wrong. Left alone it rounds
 * some large integers, fails on some floats, takes the key `__proto__` for a prototype, looks classes up by name, and
 * can be sent round in circles by a negative length. All text here has one character for each byte.
 */

/** Goes before every string key, so that none is special to JavaScript. */
export const KEY_MARK = "."

const TOKEN =
  /N;|b:[01];|i:(?<sign>-?)(?<integer>\d+);|d:(?<float>-?INF|NAN|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?);|s:(?<length>\d+):"|(?<array>a:\d+:\{)|O:\d+:"[^"]+":(?<fields>\d+):\{|\}/y

/** What PHP puts before the name of a protected or private property. */
// oxlint-disable-next-line no-control-regex
const VISIBILITY = /^\0[^\0]+\0/

const UNREADABLE: Record<string, string> = {
  "r:": "the same object twice",
  "R:": "a reference",
  "E:": "an enum",
  "C:": "an object with a format of its own"
}

export const damaged = (cause?: unknown): Error => new Error("its serialized PHP data is damaged", { cause })

const refuse = (start: string): Error => {
  const what = UNREADABLE[start]
  return what === undefined
    ? damaged()
    : new Error(`it holds ${what}, which is not read. In PHP, store plain arrays, or set memcached.serializer to json`)
}

/** The library keeps a float that is spelt as JavaScript prints it, or that has a point. */
const respellFloat = (text: string): string => {
  const value = Number(text.replace("INF", "Infinity"))
  return `d:${Object.is(value, -0) ? "-0.0" : value};`
}

export const respell = (text: string): string => {
  let output = ""
  let at = 0
  let depth = 0
  let isKey = false
  do {
    TOKEN.lastIndex = at
    const match = TOKEN.exec(text)
    if (match === null) throw refuse(text.slice(at, at + 2))
    const { array, fields, float, integer, length, sign } = match.groups!
    const isEnd = match[0] === "}"
    const isStart = array !== undefined || fields !== undefined
    if (isKey ? !isEnd && integer === undefined && length === undefined : isEnd) throw damaged()
    at = TOKEN.lastIndex

    if (length !== undefined) {
      const end = at + Number(length)
      if (!text.startsWith('";', end)) throw damaged()
      const content = isKey ? KEY_MARK + text.slice(at, end).replace(VISIBILITY, "") : text.slice(at, end)
      output += `s:${content.length}:"${content}";`
      at = end + 2
    }
    // With a leading zero, the library gives a bigint.
    else if (integer !== undefined && integer.length > 15) output += `i:${sign}0${integer};`
    else if (float !== undefined) output += respellFloat(float)
    // An object is read as the array of its properties.
    else output += fields === undefined ? match[0] : `a:${fields}:{`

    depth += isStart ? 1 : isEnd ? -1 : 0
    isKey = isStart || isEnd || !isKey
  } while (depth > 0)
  if (at !== text.length) throw damaged()
  return output
}
