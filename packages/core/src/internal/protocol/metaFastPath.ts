/**
 * Parses the most common meta replies in one pass. These functions consume nothing unless the chunk holds a complete,
 * valid reply. Otherwise they return `undefined`, and the general parser in `metaReplies.ts` takes over.
 */
import type * as Reply from "../../Reply.ts"
import type { Found } from "../backend/answers.ts"
import * as Replies from "../backend/replies.ts"
import { MAX_U32 } from "../support/limits.ts"
import type { Input } from "./input.ts"

const SPACE = 0x20
const CR = 0x0d
const LF = 0x0a

/** A longer line has numbers padded with zeros. It is left to the general parser, which limits a line's length. */
const MAX_FAST_LINE_BYTES = 64

const isDigit = (byte: number): boolean => byte >= 0x30 && byte <= 0x39

/** The position after the line, if the rest of it is ` O<opaque>`. Otherwise -1. */
const afterOpaque = ({ chunk, position }: Input, start: number, opaque: number): number => {
  if (chunk[start] !== SPACE || chunk[start + 1] !== 0x4f /* O */) return -1
  let at = start + 2
  let echoed = 0
  while (isDigit(chunk[at]!)) echoed = echoed * 10 + chunk[at++]! - 0x30
  if (at === start + 2 || at - position > MAX_FAST_LINE_BYTES) return -1
  return echoed === opaque && chunk[at] === CR && chunk[at + 1] === LF ? at + 2 : -1
}

/** Consumes a line that has only these two letters and the opaque. */
const skipBareStatus = (input: Input, opaque: number, first: number, second: number): boolean => {
  const { chunk, position } = input
  if (input.isWithinLine || chunk[position] !== first || chunk[position + 1] !== second) return false
  const end = afterOpaque(input, position + 2, opaque)
  if (end >= 0) input.skipTo(end)
  return end >= 0
}

/** `VA <size> f<flags> O<opaque>` and its value. */
export const readHit = (input: Input, opaque: number, acceptsText: boolean): Found | undefined => {
  const { chunk } = input
  let at = input.position
  if (input.isWithinLine || chunk[at++] !== 0x56 /* V */ || chunk[at++] !== 0x41 /* A */ || chunk[at++] !== SPACE)
    return undefined
  let size = 0
  while (isDigit(chunk[at]!)) size = size * 10 + chunk[at++]! - 0x30
  if (chunk[at++] !== SPACE || chunk[at++] !== 0x66 /* f */ || !isDigit(chunk[at]!)) return undefined
  let flags = 0
  while (isDigit(chunk[at]!)) flags = flags * 10 + chunk[at++]! - 0x30
  const start = afterOpaque(input, at, opaque)
  if (start < 0 || size === 0 || size > input.maxValueBytes || flags > MAX_U32) return undefined
  const end = start + size
  if (end + 2 > chunk.length || chunk[end] !== CR || chunk[end + 1] !== LF) return undefined

  input.skipTo(end + 2)
  const value = (acceptsText ? input.textOf(start, end) : undefined) ?? input.bytesOf(start, end)
  return { _tag: "Hit", value, flags, token: undefined, ttl: undefined, leased: false }
}

/** `EN O<opaque>`. */
export const readMiss = (input: Input, opaque: number): Reply.Miss | undefined =>
  skipBareStatus(input, opaque, 0x45 /* E */, 0x4e /* N */) ? Replies.miss : undefined

/** A double holds any number of this many digits exactly. */
const MAX_COUNTER_DIGITS = 15

/** `VA <size> O<opaque>` and a counter's digits. */
export const readCounter = (input: Input, opaque: number): Reply.Counter | undefined => {
  const { chunk } = input
  let at = input.position
  if (input.isWithinLine || chunk[at++] !== 0x56 /* V */ || chunk[at++] !== 0x41 /* A */ || chunk[at++] !== SPACE)
    return undefined
  let size = 0
  while (isDigit(chunk[at]!)) size = size * 10 + chunk[at++]! - 0x30
  const start = afterOpaque(input, at, opaque)
  if (start < 0 || size === 0 || size > MAX_COUNTER_DIGITS) return undefined
  let count = 0
  for (at = start; isDigit(chunk[at]!);) count = count * 10 + chunk[at++]! - 0x30
  if (at !== start + size || chunk[at] !== CR || chunk[at + 1] !== LF) return undefined
  input.skipTo(at + 2)
  return { _tag: "Counter", value: BigInt(count) }
}

/** `HD O<opaque>`. */
export const readStored = (input: Input, opaque: number): Reply.Stored | undefined =>
  skipBareStatus(input, opaque, 0x48 /* H */, 0x44 /* D */) ? Replies.stored : undefined
