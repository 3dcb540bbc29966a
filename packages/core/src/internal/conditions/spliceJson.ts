/**
 * Applies an array edit to stored JSON that differs from what the schema would write, as when it has a newer version's
 * fields. It works on the text, since parsing would round another language's 64-bit numbers, and it changes no byte
 * outside the edit. It takes three valid JSON texts: `stored`, and what the schema writes `before` and `after` it.
 */

export interface ArrayEdit {
  /** The array's name in the record. Undefined if the record is the array. */
  readonly field: PropertyKey | undefined
  readonly oldLength: number
  /** For each element after the edit, its index before. Undefined for a new element. */
  readonly oldIndices: ReadonlyArray<number | undefined>
}

export const noEdit = (field: ArrayEdit["field"], oldLength: number): ArrayEdit => {
  const oldIndices = Array.from({ length: oldLength }, (_, at) => at)
  return { field, oldLength, oldIndices }
}

/** The index of the quote that closes the string which opens at `start`. */
const endOfString = (text: string, start: number): number => {
  let at = start + 1
  while (text[at] !== '"') at += text[at] === "\\" ? 2 : 1
  return at
}

/** An array's elements or an object's members, each with its whitespace, except that before the closing bracket. */
const partsOf = (text: string): Array<string> => {
  const inside = text.slice(1, -1).trimEnd()
  const parts: Array<string> = []
  let start = 0
  let depth = 0
  for (let at = 0; at < inside.length; at++) {
    const char = inside[at]
    if (char === '"') at = endOfString(inside, at)
    else if (char === "[" || char === "{") depth++
    else if (char === "]" || char === "}") depth--
    else if (char === "," && depth === 0) {
      parts.push(inside.slice(start, at))
      start = at + 1
    }
  }
  return inside === "" ? parts : [...parts, inside.slice(start)]
}

const withParts = (text: string, parts: ReadonlyArray<string>): string =>
  text[0] + parts.join(",") + text.slice(text.slice(0, -1).trimEnd().length)

/** Changes a text and keeps the whitespace around it. */
const keepingWhitespace = (text: string, change: (trimmed: string) => string): string =>
  text.slice(0, text.length - text.trimStart().length) + change(text.trim()) + text.slice(text.trimEnd().length)

interface Member {
  readonly index: number
  /** Up to and including the colon. */
  readonly label: string
  readonly value: string
}

const toMembers = (parts: ReadonlyArray<string>): ReadonlyMap<string, Member> =>
  new Map(
    parts.map((part, index) => {
      const colon = part.indexOf(":", endOfString(part, part.indexOf('"')))
      const member = { index, label: part.slice(0, colon + 1), value: part.slice(colon + 1) }
      return [JSON.parse(part.slice(0, colon)) as string, member]
    })
  )

type Texts = Readonly<Record<"stored" | "before" | "after", string>>

const allStartWith = (bracket: string, texts: Texts) => Object.values(texts).every((text) => text[0] === bracket)

const NON_EMPTY_CONTAINER = /^[[{]\s*[^\s\]}]/

export const cannotSplice = (): Error =>
  new Error("the schema reorders, drops or merges stored elements, so the edit would change others too. Use `update`")

const spliceArray = (texts: Texts, edit: ArrayEdit): string | undefined => {
  const [stored, before, after] = [partsOf(texts.stored), partsOf(texts.before), partsOf(texts.after)]
  const isOneToOne =
    stored.length === edit.oldLength &&
    before.length === edit.oldLength &&
    after.length === edit.oldIndices.length &&
    edit.oldIndices.every((from, to) => from === undefined || before[from]!.trim() === after[to]!.trim())
  if (!isOneToOne) return undefined
  const elements = edit.oldIndices.map((from, to) => (from === undefined ? after[to]! : stored[from]!))
  return withParts(texts.stored, elements)
}

/** Splices every member that has changed, because the schema may store the array under another name. */
const spliceObject = (texts: Texts, edit: ArrayEdit): string => {
  const parts = partsOf(texts.stored)
  const [stored, before, after] = [toMembers(parts), toMembers(partsOf(texts.before)), toMembers(partsOf(texts.after))]
  for (const [name, { index }] of stored) if (before.has(name) && !after.has(name)) parts[index] = ""
  for (const [name, { label, value }] of after) {
    const [member, was] = [stored.get(name), before.get(name)?.value.trim()]
    // The edited array may encode as before, and still have to lose a replaced element's unknown fields.
    const isEditedArray = name === edit.field && member !== undefined
    if (was === value.trim() && !isEditedArray) continue
    if (member === undefined) parts.push(label + value)
    else parts[member.index] = member.label + splice(member.value, was ?? "", value, edit)
  }
  return withParts(texts.stored, parts.filter(Boolean))
}

/** Throws if something outside the edit would be lost. */
export const splice = (stored: string, before: string, after: string, edit: ArrayEdit): string =>
  keepingWhitespace(stored, (trimmed) => {
    const texts = { stored: trimmed, before: before.trim(), after: after.trim() }
    if (texts.stored === texts.before) return texts.after
    if (allStartWith("{", texts)) return spliceObject(texts, edit)
    const spliced = allStartWith("[", texts) ? spliceArray(texts, edit) : undefined
    if (spliced !== undefined) return spliced
    if (texts.before === texts.after) return texts.stored
    // Replacing it could lose data that the schema does not know.
    if (NON_EMPTY_CONTAINER.test(texts.stored)) throw cannotSplice()
    return texts.after
  })

const isContainer = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null

/**
 * Whether the arrays in `actual`, the result of decoding and re-encoding `stored`, match those in `expected`. They may
 * differ outside arrays, and where `stored` has no value: a default such as the current time changes on each decode.
 */
export const arraysMatch = (stored: unknown, expected: unknown, actual: unknown, isInArray = false): boolean => {
  if (stored === undefined || stored === null || expected === actual) return true
  if (!isContainer(stored) || !isContainer(expected) || !isContainer(actual)) return !isInArray
  if (Array.isArray(expected) && expected.length !== actual.length) return false
  const isChildInArray = isInArray || Array.isArray(expected)
  return Object.keys(expected).every(
    (name) => !Object.hasOwn(stored, name) || arraysMatch(stored[name], expected[name], actual[name], isChildInArray)
  )
}
