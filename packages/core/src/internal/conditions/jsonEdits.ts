/**
 * Carries a change over to stored JSON that holds more than a schema knows. It works on the text, as parsing would
 * round another language's 64-bit numbers. Every text here must be valid JSON with no space around it.
 */

/** For each element of a changed array, its index before the change. Undefined for a new element. */
export type Origins = ReadonlyArray<number | undefined>

/** The index of the quote that closes the string which opens at `start`. */
const endOfString = (text: string, start: number): number => {
  let at = start + 1
  while (text[at] !== '"') at += text[at] === "\\" ? 2 : 1
  return at
}

/** An array's elements, or an object's names and values in turn. */
const partsOf = (text: string): Array<string> => {
  const parts: Array<string> = []
  let start = 1
  let depth = 0
  for (let at = 1; at < text.length - 1; at++) {
    const char = text[at]
    if (char === '"') at = endOfString(text, at)
    else if (char === "[" || char === "{") depth++
    else if (char === "]" || char === "}") depth--
    else if (depth === 0 && (char === "," || char === ":")) {
      parts.push(text.slice(start, at).trim())
      start = at + 1
    }
  }
  const last = text.slice(start, -1).trim()
  return last === "" ? parts : [...parts, last]
}

const membersOf = (text: string): Map<string, string> => {
  const parts = partsOf(text)
  const members = new Map<string, string>()
  for (let at = 0; at < parts.length; at += 2) members.set(JSON.parse(parts[at]!) as string, parts[at + 1]!)
  return members
}

const objectOf = (members: Iterable<readonly [string, string]>): string =>
  `{${Array.from(members, ([name, value]) => `${JSON.stringify(name)}:${value}`).join(",")}}`

const editArray = (stored: string, before: string, after: string, origins: Origins): string => {
  const [kept, old] = [partsOf(stored), partsOf(before)]
  if (kept.length !== old.length) return after
  const elements = partsOf(after).map((element, index) => {
    const origin = origins[index]
    return origin !== undefined && old[origin] === element ? kept[origin]! : element
  })
  return `[${elements.join(",")}]`
}

/** Makes in `stored` the change that leads from `before` to `after`, which are as the schema writes them. */
export const editJson = (stored: string, before: string, after: string, origins: Origins): string => {
  if (before === after) return stored
  const allOpenWith = (bracket: string): boolean => [stored, before, after].every((text) => text[0] === bracket)
  if (allOpenWith("[")) return editArray(stored, before, after, origins)
  if (!allOpenWith("{")) return after
  const [members, old, next] = [membersOf(stored), membersOf(before), membersOf(after)]
  for (const name of old.keys()) if (!next.has(name)) members.delete(name)
  for (const [name, value] of next) {
    const [kept, was] = [members.get(name), old.get(name)]
    if (was === value) continue
    members.set(name, kept === undefined || was === undefined ? value : editJson(kept, was, value, origins))
  }
  return objectOf(members)
}

/** Adds to an object the members of `defaults` that it lacks. */
export const withDefaults = (text: string, defaults: string): string =>
  text[0] === "{" && defaults[0] === "{" ? objectOf(new Map([...membersOf(defaults), ...membersOf(text)])) : text
