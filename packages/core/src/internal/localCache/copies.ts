import * as Clock from "effect/Clock"
import type * as Fiber from "effect/Fiber"
import * as Predicate from "effect/Predicate"
import type { Codec } from "../../Codec.ts"
import type { Payload } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import { nextMoment } from "../backend/changes.ts"
import { millisLeft } from "../backend/commands.ts"
import { enclosingNames, type Keyspace } from "../backend/keyspace.ts"
import { type Decoder, decoderOf, type EncodedValue, ownCopy } from "../formats/values.ts"
import { invalid, noSuchOption } from "../support/arguments.ts"
import { toFiniteMillis } from "../support/callArguments.ts"
import type { Item } from "../support/shapes.ts"
import { freeze } from "./freeze.ts"
import { groupOf, type LocalCache, type ReadStart } from "./localCache.ts"

/** An item as it was read or loaded. It has `tagKeys` if and only if the view is a tagged one. */
export interface ReadItem extends Item<Payload> {
  readonly tagKeys?: ReadonlyArray<string> | undefined
  readonly isStale?: boolean | undefined
}

/** One view's use of its client's local cache. */
export class Copies<A> {
  /** Freezes what it decodes even if no copy is kept, so that a caller which changes a value fails every time. */
  readonly decoder: Decoder<A>
  readonly #cache: LocalCache
  readonly #name: string
  readonly #maxAgeMillis: number
  readonly #groups: ReadonlyArray<number>
  readonly #codec: Codec<A>
  readonly #decode: Decoder<A>["decode"]
  readonly #isTagged: boolean

  constructor(cache: LocalCache, { maxCopyAgeMillis, name }: Keyspace, codec: Codec<A>, isTagged: boolean) {
    const { acceptsText, decode } = decoderOf(codec)
    this.#cache = cache
    this.#name = name
    this.#maxAgeMillis = maxCopyAgeMillis
    this.#groups = ["", ...enclosingNames(name)].map(groupOf)
    this.#codec = codec
    this.#decode = decode
    this.#isTagged = isTagged
    this.decoder = {
      acceptsText,
      decode: (stored) => {
        // The codec may keep or change the bytes that it is given, and they may still become a copy.
        const item = decode(ownCopy(stored))
        if (!("_tag" in item)) freeze(item.value)
        return item
      }
    }
  }

  /** The key's value, if it has a copy that is young enough for this view. */
  find(key: string, nowMillis: number): Item<A> | undefined {
    const copy = typeof key === "string" ? this.#cache.find(this.#name, key) : undefined
    if (copy === undefined || copy.isTagged !== this.#isTagged) return undefined
    const age = nowMillis - copy.readAtMillis
    // A negative age means that the clock was set back, so the true age is unknown.
    if (age >= this.#maxAgeMillis || age < 0 || nowMillis >= copy.expiresAtMillis) return undefined
    if (copy.codec === this.#codec) return copy.decoded as Item<A>
    const item = this.#decode(ownCopy(copy))
    // The read from the server then reports the error.
    if ("_tag" in item) return undefined
    const decodedBytes = freeze(item.value)
    // A value that cannot be frozen is decoded again for each caller.
    if (decodedBytes < Infinity) this.#cache.set(key, { ...copy, codec: this.#codec, decoded: item, decodedBytes })
    return item
  }

  /** Keeps what a read found. A stale item is not kept, as its readers must start its refresh. */
  keepRead(key: string, item: ReadItem, start: ReadStart): void {
    if (item.isStale === true || !this.#cache.noteRead(this.#name, key)) return
    const groups = this.#groupsOf(item)
    if (this.#cache.isUnchanged(this.#name, key, groups, start.moment))
      this.#keep(key, item, groups, start.millis, Infinity)
  }

  /**
   * Replaces the key's copy with a loaded value. One that the servers could not take is admitted at once, since every
   * further read would reach the database.
   */
  keepLoaded(key: string, item: ReadItem & EncodedValue, start: ReadStart, isStored: boolean): void {
    const groups = this.#groupsOf(item)
    const isAdmitted = this.#cache.noteRead(this.#name, key) || !isStored
    const isCurrent = this.#cache.isUnchanged(this.#name, key, groups, start.moment)
    this.#cache.onKeyChange(this.#name, key)
    if (isAdmitted && isCurrent)
      this.#keep(key, item, groups, start.millis, start.millis + millisLeft(item.lifetime, start.millis))
  }

  #groupsOf({ tagKeys }: ReadItem): ReadonlyArray<number> {
    return tagKeys === undefined ? this.#groups : this.#groups.concat(tagKeys.map(groupOf))
  }

  #keep(
    key: string,
    { flags, value }: ReadItem,
    groups: ReadonlyArray<number>,
    readAtMillis: number,
    expiresAtMillis: number
  ): void {
    this.#cache.set(key, {
      // Bytes may be part of a larger buffer, which the copy would keep in memory.
      value: typeof value === "string" ? value : new Uint8Array(value),
      flags,
      name: this.#name,
      readAtMillis,
      expiresAtMillis,
      isTagged: this.#isTagged,
      groups,
      checkedAt: nextMoment(),
      codec: undefined,
      decoded: undefined,
      decodedBytes: 0
    })
  }
}

export const clockMillis = (fiber: Fiber.Fiber<unknown, unknown>): number =>
  fiber.getRef(Clock.Clock).currentTimeMillisUnsafe()

export const readStartAt = (millis: number): ReadStart => ({ moment: nextMoment(), millis })

interface LocalCacheSettings {
  readonly maxAgeMillis: number
  readonly maxBytes: number | undefined
}

/** Checks the arguments of `withLocalCache`. Without a `maxAge` there are no copies. */
export const toLocalCacheSettings = (maxAge: unknown, options: unknown = {}): LocalCacheSettings | MemcachedError => {
  const maxAgeMillis = maxAge === undefined ? 0 : toFiniteMillis("maxAge", maxAge, 0)
  if (typeof maxAgeMillis !== "number") return maxAgeMillis
  if (!Predicate.isObject(options)) return invalid("options", "an object such as { maxBytes: 1_000_000 }", options)
  const unknown = Object.keys(options).find((name) => name !== "maxBytes")
  if (unknown !== undefined) return noSuchOption(unknown, ["maxBytes"])
  const { maxBytes } = options as { readonly maxBytes?: number }
  if (maxBytes !== undefined && !(Number.isSafeInteger(maxBytes) && maxBytes > 0))
    return invalid("maxBytes", "a positive whole number", maxBytes)
  return { maxAgeMillis, maxBytes }
}
