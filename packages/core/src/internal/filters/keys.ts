import * as Effect from "effect/Effect"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Rewrite } from "../backend/path.ts"
import { notAKey } from "../support/callArguments.ts"
import { MAX_KEY_BYTES } from "../support/limits.ts"
import * as Utf8 from "../support/utf8.ts"

const HASHED = "#hash:"
const LONGEST_HASHED_KEY = HASHED.length + 64

const NOT_PLAIN = /[^!-~]/
const FORBIDDEN = /[ \p{Cc}\p{Cs}]/u

/** Says what is wrong with a key, without quoting it: messages end up in logs and spans. */
const problemWith = (key: string, room: number): string | undefined => {
  if (key.length <= room && !NOT_PLAIN.test(key)) return key === "" ? "is empty" : undefined
  const forbidden = FORBIDDEN.exec(key)
  if (forbidden !== null) {
    const code = key.charCodeAt(forbidden.index)
    const what = code === 0x20 ? "a space" : code >= 0xd800 ? "a lone surrogate" : "a control character"
    return `has ${what} at index ${forbidden.index}`
  }
  const size = Utf8.byteLength(key)
  if (size <= room) return undefined
  return `has ${size} bytes, over the limit of ${room}${room < MAX_KEY_BYTES ? ` (a key may have ${MAX_KEY_BYTES} with its prefix)` : ""}`
}

const problemWithScan = (fault: string | undefined, hashesKeys: boolean): MemcachedError.MemcachedError | undefined => {
  if (hashesKeys)
    return MemcachedError.make("Unsupported", "A hashed key cannot be listed. Scan with a client without `hashKeys`.")
  return fault === undefined ? undefined : MemcachedError.make("InvalidKey", `The scan's prefix ${fault}.`)
}

/** Checks every key, hashes the bad ones if there is a `digest`, and puts the prefix in front. */
export const keyRewrite = (
  prefix: string,
  digest: ((text: string) => string) | undefined
): Effect.Effect<Rewrite, MemcachedError.MemcachedError> => {
  const longestPrefix = MAX_KEY_BYTES - (digest === undefined ? 1 : LONGEST_HASHED_KEY)
  const problem =
    typeof prefix !== "string" ? "is not a string" : prefix === "" ? undefined : problemWith(prefix, longestPrefix)
  if (problem !== undefined) return Effect.fail(MemcachedError.make("InvalidArgument", `\`keyPrefix\` ${problem}.`))
  const room = MAX_KEY_BYTES - Utf8.byteLength(prefix)

  return Effect.succeed((command) => {
    const { key } = command
    if (typeof key !== "string") return notAKey(key)
    const fault = problemWith(key, room)
    if (command._tag === "Scan")
      return problemWithScan(key === "" ? undefined : fault, digest !== undefined) ?? { ...command, key: prefix + key }
    // A key that looks hashed is hashed too, or it could name another key's item. JSON keeps lone surrogates apart.
    if (digest !== undefined && (fault !== undefined || key.startsWith(HASHED))) {
      return { ...command, key: prefix + HASHED + digest(JSON.stringify(key)) }
    }
    if (fault !== undefined)
      return MemcachedError.make("InvalidKey", `The key ${fault}. Change it, or set \`hashKeys\`.`)
    return prefix === "" ? command : { ...command, key: prefix + key }
  })
}
