import * as Effect from "effect/Effect"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Rewrite } from "../backend/path.ts"
import { notAKey } from "../support/callArguments.ts"
import { MAX_KEY_BYTES } from "../support/limits.ts"
import * as Utf8 from "../support/utf8.ts"

const HASH_MARKER = "#hash:"
const MAX_DIGEST_BYTES = 64

const BEYOND_VISIBLE_ASCII = /[^!-~]/
const FORBIDDEN = /[ \p{Cc}\p{Cs}]/u

/** Says what is wrong with a key, without quoting it: messages end up in logs and spans. */
const problemWith = (key: string, maxBytes: number): string | undefined => {
  if (key.length <= maxBytes && !BEYOND_VISIBLE_ASCII.test(key)) return key === "" ? "is empty" : undefined
  const forbidden = FORBIDDEN.exec(key)
  if (forbidden !== null) {
    const code = key.charCodeAt(forbidden.index)
    const what = code === 0x20 ? "a space" : code >= 0xd800 ? "a lone surrogate" : "a control character"
    return `has ${what} at index ${forbidden.index}`
  }
  const size = Utf8.byteLength(key)
  if (size <= maxBytes) return undefined
  const prefixNote = maxBytes < MAX_KEY_BYTES ? ` (a key may have ${MAX_KEY_BYTES} with its prefix)` : ""
  return `has ${size} bytes, over the limit of ${maxBytes}${prefixNote}`
}

/** Builds the rewrite that checks a key, hashes an invalid one if there is a `digest`, and adds the prefix. */
export const keyRewrite = (
  prefix: string,
  digest: ((text: string) => string) | undefined
): Effect.Effect<Rewrite, MemcachedError.MemcachedError> => {
  const maxPrefixBytes = MAX_KEY_BYTES - (digest === undefined ? 1 : HASH_MARKER.length + MAX_DIGEST_BYTES)
  const problem =
    typeof prefix !== "string" ? "is not a string" : prefix === "" ? undefined : problemWith(prefix, maxPrefixBytes)
  if (problem !== undefined) return Effect.fail(MemcachedError.make("InvalidArgument", `\`keyPrefix\` ${problem}.`))
  const maxBytes = MAX_KEY_BYTES - Utf8.byteLength(prefix)

  return Effect.succeed((command) => {
    const { key } = command
    if (typeof key !== "string") return notAKey(key)
    const keyProblem = problemWith(key, maxBytes)
    if (command._tag === "Scan") {
      if (digest !== undefined)
        return MemcachedError.make(
          "Unsupported",
          "A hashed key cannot be listed. Scan with a client without `hashKeys`."
        )
      if (key === "" || keyProblem === undefined) return { ...command, key: prefix + key }
      return MemcachedError.make("InvalidKey", `The scan's prefix ${keyProblem}.`)
    }
    // A key that looks hashed is hashed too, or it could collide with another key's hash. `JSON.stringify` escapes lone
    // surrogates, which UTF-8 would all turn into the same character.
    if (digest !== undefined && (keyProblem !== undefined || key.startsWith(HASH_MARKER)))
      return { ...command, key: prefix + HASH_MARKER + digest(JSON.stringify(key)) }
    if (keyProblem !== undefined)
      return MemcachedError.make("InvalidKey", `The key ${keyProblem}. Change it, or set \`hashKeys\`.`)
    return prefix === "" ? command : { ...command, key: prefix + key }
  })
}
