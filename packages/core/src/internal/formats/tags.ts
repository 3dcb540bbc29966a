/**
 * The two formats of tags, both in version 1.
 *
 * A tag's key is `tag1/<name>`, and holds its generation: `<random>.<milliseconds since 1970 in base 36>`. The time is
 * that of the invalidation which wrote it, or 0 if a reader created it.
 *
 * A tagged item is an envelope around the size of its tag list in four bytes, the list, and the value. The list is
 * ASCII: each tag's name and generation, all separated by spaces.
 */
import type { Payload } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { invalid } from "../support/arguments.ts"
import * as Utf8 from "../support/utf8.ts"
import { CHECKSUM_BYTES, damaged, fnv1a, type Format, PREAMBLE_BYTES, seal, unseal, viewOf } from "./envelope.ts"
import * as Keys from "./namespaceKeys.ts"

const KEY_PREFIX = "tag1/"
const MAX_NAME_LENGTH = 100
const KEPT_OF_LONG_NAME = 80

export const MAX_TAGS = 5000

export const checkTag = (tag: unknown): MemcachedError | undefined =>
  typeof tag === "string" ? undefined : invalid("tag", "a string", tag)

/**
 * Percent-encoded. A long name is cut, and ends in a checksum of the whole. Two tags that get the same name are only
 * invalidated together, which costs loads and never serves an old value.
 */
export const keyOf = (tag: string): string => {
  const name = encodeURIComponent(tag.toWellFormed())
  if (name.length <= MAX_NAME_LENGTH) return KEY_PREFIX + name
  return `${KEY_PREFIX}${name.slice(0, KEPT_OF_LONG_NAME)}#${fnv1a(Utf8.toBytes(name)).toString(36)}`
}

export const isTagKey = (key: string): boolean => key.startsWith(KEY_PREFIX)

export const newGeneration = (invalidatedAt: number): string =>
  `${Keys.newGeneration()}.${Math.ceil(invalidatedAt).toString(36)}`

/** When the tag was invalidated. 0 if a reader created the generation, and undefined if the text is no generation. */
export const timeOf = (generation: string): number | undefined =>
  /^[\w-]{11}\.[\da-z]{1,11}$/.test(generation) ? Number.parseInt(generation.slice(12), 36) : undefined

/** By the key of each tag, the generation that an item was stored under. */
export type TagGenerations = ReadonlyArray<readonly [key: string, generation: string]>

const format: Format = { name: "tagged item", marker: [0xf7, 0x54, 0x41, 0x47], version: 1 }
const SIZE_BYTES = 4

export const wrap = (payload: Payload, tags: TagGenerations): Uint8Array => {
  const list = Utf8.toBytes(tags.map(([key, generation]) => `${key.slice(KEY_PREFIX.length)} ${generation}`).join(" "))
  const value = Utf8.toBytes(payload)
  const listAt = PREAMBLE_BYTES + SIZE_BYTES
  const stored = new Uint8Array(listAt + list.length + value.length + CHECKSUM_BYTES)
  viewOf(stored).setUint32(PREAMBLE_BYTES, list.length)
  stored.set(list, listAt)
  stored.set(value, listAt + list.length)
  seal(format, stored)
  return stored
}

const ascii = new TextDecoder()

export const unwrap = (
  stored: Uint8Array
): { readonly value: Uint8Array; readonly tags: TagGenerations } | MemcachedError => {
  const body = unseal(format, stored)
  if ("_tag" in body) return body
  const valueAt = body.length < SIZE_BYTES ? Infinity : SIZE_BYTES + viewOf(body).getUint32(0)
  if (valueAt > body.length) return damaged(format, "its tags run past its end")
  const words = valueAt === SIZE_BYTES ? [] : ascii.decode(body.subarray(SIZE_BYTES, valueAt)).split(" ")
  if (words.length % 2 !== 0) return damaged(format, "a tag has no generation")
  const tags: Array<readonly [string, string]> = []
  for (let at = 0; at < words.length; at += 2) tags.push([KEY_PREFIX + words[at]!, words[at + 1]!])
  return { value: body.slice(valueAt), tags }
}
