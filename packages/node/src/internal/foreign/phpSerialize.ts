/** The format of PHP's `serialize`. Reading gives plain data: class names are dropped, and no code is run. */
import { Buffer } from "node:buffer"
import { recordOf } from "./keyOrder.ts"
import type { Plain } from "./plain.ts"
import { fromLatin1, numberOrBigInt, textOrBytes, toLatin1, toText } from "./scalars.ts"

/** What follows each type letter. For a string, an enum, an array and an object, it ends where the content starts. */
const SYNTAX = {
  boolean: /:([01]);/y,
  integer: /:(-?\d+);/y,
  float: /:(-?INF|NAN|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?);/y,
  string: /:(\d+):"/y,
  array: /:(\d+):\{/y,
  object: /:\d+:"[^"]+":(\d+):\{/y,
  reference: /:(\d+);/y
}

/** PHP puts `\0*\0` before the name of a protected property, and `\0Class\0` before that of a private one. */
// oxlint-disable-next-line no-control-regex
const VISIBILITY_PREFIX = /^\0[^\0]+\0/

const NON_ASCII = /[\x80-\xff]/

const damaged = (): Error => new Error("its serialized PHP data is damaged")

/** From this length on, V8's substring refers to its source, and would keep the whole item in memory. */
const MIN_SHARED_LENGTH = 13

const ownCopy = (latin1: string): string =>
  latin1.length < MIN_SHARED_LENGTH ? latin1 : Buffer.from(latin1, "latin1").toString("latin1")

const decodeString = (latin1: string): string | Uint8Array =>
  NON_ASCII.test(latin1) ? textOrBytes(fromLatin1(latin1)) : ownCopy(latin1)

type Entry = readonly [key: string | number | bigint, value: unknown]

/** Removes visibility prefixes from the keys, also in arrays: PHP keeps them when it casts an object to an array. */
const toRecord = (entries: ReadonlyArray<Entry>): object => {
  const keysByName = new Map<string, string>()
  const toName = (key: string): string => {
    const unprefixed = key.replace(VISIBILITY_PREFIX, "")
    const name = NON_ASCII.test(unprefixed) ? toText(fromLatin1(unprefixed)) : ownCopy(unprefixed)
    if ((keysByName.get(name) ?? key) !== key) {
      throw new Error(
        `it holds an object with two properties named ${JSON.stringify(name)}, such as a parent's private one and its child's. In PHP, rename one`
      )
    }
    keysByName.set(name, key)
    return name
  }
  return recordOf(entries.map(([key, value]) => [toName(String(key)), value]))
}

const isList = (entries: ReadonlyArray<Entry>): boolean => entries.every(([key], index) => key === index)

class Parser {
  /** One character for each byte, as the format counts lengths in bytes. */
  readonly #text: string
  readonly #maxSize: number
  #offset = 0
  /** The values so far, in the order in which they start. A reference is a position in this list, counted from 1. */
  readonly #values: Array<unknown> = []
  /** The size in bytes of each of `#values`, including what its references repeat. It is 0 until the value ends. */
  readonly #sizes: Array<number> = []
  /** The bytes that all references so far repeat. */
  #repeatedSize = 0

  constructor(bytes: Uint8Array, maxSize: number) {
    this.#text = toLatin1(bytes)
    this.#maxSize = maxSize
  }

  parse(): unknown {
    const value = this.#value()
    if (this.#offset !== this.#text.length) throw damaged()
    return value
  }

  #value(): unknown {
    const sizeBefore = this.#offset + this.#repeatedSize
    const type = this.#text[this.#offset++]
    // PHP gives no position to `R`, which is a `&` reference, but does to `r`, which is a repeated object or enum.
    if (type === "R") return this.#reference()
    const index = this.#values.push(undefined) - 1
    this.#sizes.push(0)
    const value = type === "a" || type === "O" ? this.#container(type) : this.#leaf(type)
    this.#values[index] = value
    this.#sizes[index] = this.#offset + this.#repeatedSize - sizeBefore
    return value
  }

  #container(type: "a" | "O"): object {
    const count = Number(this.#match(type === "a" ? SYNTAX.array : SYNTAX.object))
    const entries: Array<Entry> = []
    while (entries.length < count) entries.push([this.#key(), this.#value()])
    this.#expect("}")
    // An object is a list too if it has the keys 0, 1, 2, as an SplFixedArray does. An empty one is a record.
    if (type === "O" && count === 0) return {}
    return isList(entries) ? entries.map(([, value]) => value) : toRecord(entries)
  }

  #leaf(type: string | undefined): unknown {
    switch (type) {
      case "N":
        this.#expect(";")
        return null
      case "b":
        return this.#match(SYNTAX.boolean) === "1"
      case "i":
        return numberOrBigInt(this.#match(SYNTAX.integer))
      case "d":
        return Number(this.#match(SYNTAX.float).replace("INF", "Infinity"))
      case "s":
        return decodeString(this.#string())
      case "E": {
        // `Class:Case`. PHP does not store a backed enum's value.
        const name = this.#string().split(":")[1]
        if (!name) throw damaged()
        return decodeString(name)
      }
      case "r":
        return this.#reference()
      case "C":
        // It cannot be skipped, as its content may take positions that later references count.
        throw new Error(
          "it holds an object with a format of its own, which is not read. In PHP, give its class a __serialize method, or set memcached.serializer to json_array"
        )
      default:
        throw damaged()
    }
  }

  /** The value is shared and not copied. Its size counts even so, as a schema will visit it once for each reference. */
  #reference(): unknown {
    const index = Number(this.#match(SYNTAX.reference)) - 1
    const size = this.#sizes[index]
    if (size === undefined) throw damaged()
    if (size === 0) throw new Error("it holds a cycle, which is not read: an object or an array that contains itself")
    this.#repeatedSize += size
    if (this.#text.length + this.#repeatedSize > this.#maxSize) {
      throw new Error(
        `it holds over ${this.#maxSize} bytes with its repeated values counted in full. Raise the codec's \`maxInflatedSize\``
      )
    }
    return this.#values[index]
  }

  #key(): Entry[0] {
    const type = this.#text[this.#offset++]
    if (type === "i") return numberOrBigInt(this.#match(SYNTAX.integer))
    if (type === "s") return this.#string()
    throw damaged()
  }

  #string(): string {
    const length = Number(this.#match(SYNTAX.string))
    const content = this.#text.slice(this.#offset, this.#offset + length)
    this.#offset += length
    this.#expect('";')
    return content
  }

  /** Consumes a match of the pattern, and returns its first group. */
  #match(pattern: RegExp): string {
    pattern.lastIndex = this.#offset
    const match = pattern.exec(this.#text)
    if (match === null) throw damaged()
    this.#offset = pattern.lastIndex
    return match[1]!
  }

  #expect(literal: string): void {
    if (!this.#text.startsWith(literal, this.#offset)) throw damaged()
    this.#offset += literal.length
  }
}

/** Throws if the data has references and, with what they repeat, holds more than `maxSize` bytes. */
export const unserialize = (bytes: Uint8Array, maxSize: number): unknown => {
  try {
    return new Parser(bytes, maxSize).parse()
  } catch (cause) {
    // The call stack has overflowed.
    if (cause instanceof RangeError)
      throw new Error("its serialized PHP data is damaged or nested too deeply", { cause })
    throw cause
  }
}

/** A record is written as an array, since an object would need a class. */
export const serialize = (value: Plain): string => {
  if (value === null) return "N;"
  if (typeof value === "boolean") return `b:${Number(value)};`
  if (typeof value === "string") return `s:${Buffer.byteLength(value)}:"${value}";`
  if (typeof value === "bigint" || Number.isSafeInteger(value)) return `i:${value};`
  if (typeof value === "number") return `d:${String(value).toUpperCase()};`
  const entries = Array.isArray(value) || value instanceof Map ? [...value.entries()] : Object.entries(value)
  return `a:${entries.length}:{${entries.map(([key, field]) => serialize(key) + serialize(field)).join("")}}`
}
