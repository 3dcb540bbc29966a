/**
 * Applies an array edit to stored JSON that differs from what the schema would write, as when it has a newer version's
 * fields. It works on the text, since parsing would round another language's 64-bit numbers, and it changes no byte
 * outside the edit. All inputs must be valid JSON.
 */

export interface ArrayEdit {
  /** The array's name in the record. Undefined if the record is the array. */
  readonly field: PropertyKey | undefined
  readonly oldLength: number
  /** For each element after the edit, its index before. Undefined for a new element. */
  readonly oldIndices: ReadonlyArray<number | undefined>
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

const allStartWith = (bracket: string, ...texts: ReadonlyArray<string>): boolean =>
  texts.every((text) => text[0] === bracket)

export const cannotSplice = (): Error =>
  new Error("the schema reorders, drops or merges stored elements, so the edit would change others too. Use `update`")

const spliceArray = (stored: string, before: string, after: string, edit: ArrayEdit): string | undefined => {
  const [kept, old, next] = [partsOf(stored), partsOf(before), partsOf(after)]
  const isOneToOne =
    kept.length === edit.oldLength &&
    old.length === edit.oldLength &&
    next.length === edit.oldIndices.length &&
    edit.oldIndices.every((from, to) => from === undefined || old[from]!.trim() === next[to]!.trim())
  if (!isOneToOne) return undefined
  return withParts(
    stored,
    edit.oldIndices.map((from, to) => (from === undefined ? next[to]! : kept[from]!))
  )
}

const spliceObject = (stored: string, before: string, after: string, edit: ArrayEdit): string => {
  const parts: Array<string | undefined> = partsOf(stored)
  const [kept, old, next] = [toMembers(parts as Array<string>), toMembers(partsOf(before)), toMembers(partsOf(after))]
  for (const [name, { index }] of kept) if (old.has(name) && !next.has(name)) parts[index] = undefined
  for (const [name, { label, value }] of next) {
    const [member, was] = [kept.get(name), old.get(name)?.value.trim()]
    // The schema may store the array under another name, so every member that has changed is spliced.
    if (was === value.trim() && (name !== edit.field || member === undefined)) continue
    if (member === undefined) parts.push(label + value)
    else parts[member.index] = member.label + splice(member.value, was ?? "", value, edit)
  }
  return withParts(
    stored,
    parts.filter((part) => part !== undefined)
  )
}

/** `before` and `after` are the record as the schema writes it. Throws if something else in `stored` would be lost. */
export const splice = (stored: string, before: string, after: string, edit: ArrayEdit): string =>
  keepingWhitespace(stored, (text) => {
    const [old, next] = [before.trim(), after.trim()]
    if (text === old) return next
    if (allStartWith("{", text, old, next)) return spliceObject(text, old, next, edit)
    const spliced = allStartWith("[", text, old, next) ? spliceArray(text, old, next, edit) : undefined
    if (spliced !== undefined || old === next) return spliced ?? text
    // Replacing a non-empty array or object could lose data that the schema does not know.
    if (/^[[{]\s*[^\s\]}]/.test(text)) throw cannotSplice()
    return next
  })

type Container = Record<string, unknown>

/**
 * Whether the arrays in `actual`, the result of decoding and re-encoding `stored`, match those in `expected`. They may
 * differ where `stored` has no value, since a default such as the current time changes on each decode.
 */
export const readsAs = (stored: unknown, expected: unknown, actual: unknown, isInArray = false): boolean => {
  if (stored === undefined || stored === null || expected === actual) return true
  if (![stored, expected, actual].every((each) => typeof each === "object" && each !== null)) return !isInArray
  const [kept, wanted, read] = [stored, expected, actual] as [Container, Container, Container]
  if (Array.isArray(wanted) && wanted.length !== read.length) return false
  return Object.keys(wanted).every(
    (name) =>
      !Object.hasOwn(kept, name) || readsAs(kept[name], wanted[name], read[name], isInArray || Array.isArray(wanted))
  )
}
