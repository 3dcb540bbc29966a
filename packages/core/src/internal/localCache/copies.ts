import * as Predicate from "effect/Predicate"
import type { Codec } from "../../Codec.ts"
import type { Payload } from "../../Command.ts"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Start } from "../backend/changes.ts"
import { enclosingNames, type Keyspace } from "../backend/keyspace.ts"
import { type Decoder, decoderOf, type EncodedValue, ownCopy } from "../formats/values.ts"
import { checkOptionNames, invalid } from "../support/arguments.ts"
import { toFiniteMillis } from "../support/callArguments.ts"
import type { Item } from "../support/shapes.ts"
import { bytesPerCharacter, freeze } from "./freeze.ts"
import { type Copy, type Decoded, groupOf, type LocalCache, newCopy } from "./localCache.ts"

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
  readonly #isTagged: boolean

  constructor(cache: LocalCache, { maxCopyAgeMillis, name }: Keyspace, codec: Codec<A>, isTagged: boolean) {
    const { acceptsText, decode } = decoderOf(codec)
    this.#cache = cache
    this.#name = name
    this.#maxAgeMillis = maxCopyAgeMillis
    this.#groups = ["", ...enclosingNames(name)].map(groupOf)
    this.#codec = codec
    this.#isTagged = isTagged
    this.decoder = {
      acceptsText,
      decode: (stored) => {
        // The codec may keep or change the bytes that it is given, and they may still become a copy.
        const item = decode(ownCopy(stored))
        if ("_tag" in item) return item
        const bytes = freeze(item.value, typeof stored.value === "string" ? bytesPerCharacter(stored.value) : 2)
        const decoded: Decoded<A> = { value: item.value, flags: item.flags, codec, bytes, succeeded: undefined }
        return decoded
      }
    }
  }

  /** The key's value, if it has a copy that is young enough for this view. */
  find(key: string, nowMillis: number): Decoded<A> | undefined {
    const copy = typeof key === "string" ? this.#cache.find(this.#name, key) : undefined
    if (copy === undefined || copy.isTagged !== this.#isTagged) return undefined
    const age = nowMillis - copy.millis
    // A negative age means that the clock was set back, so the true age is unknown.
    if (age >= this.#maxAgeMillis || age < 0 || nowMillis >= copy.expiresAtMillis) return undefined
    if (copy.decoded?.codec === this.#codec) return copy.decoded as Decoded<A>
    const item = this.decoder.decode(copy)
    // The read from the server then reports the error.
    if ("_tag" in item) return undefined
    const decoded = shareable(item)
    if (decoded !== undefined) this.#cache.set(key, { ...copy, decoded })
    return item as Decoded<A>
  }

  /**
   * Keeps what a read found, with what `decoder` made of it. A stale item is not kept, as its readers must start its
   * refresh.
   */
  keepRead(key: string, read: ReadItem, item: Item<A>, start: Start): void {
    if (read.isStale === true || !this.#cache.noteRead(this.#name, key)) return
    const place = this.#placeOf(read)
    if (this.#cache.isUnchanged(this.#name, key, place.groups, start.moment))
      this.#cache.set(key, newCopy(place, read, start, shareable(item)))
  }

  /**
   * Replaces the key's copy with a loaded value. One that the servers could not take is admitted at once, since every
   * further read would reach the database.
   */
  keepLoaded(key: string, loaded: ReadItem & EncodedValue, start: Start, isStored: boolean): void {
    const place = this.#placeOf(loaded)
    const isAdmitted = this.#cache.noteRead(this.#name, key) || !isStored
    const isCurrent = this.#cache.isUnchanged(this.#name, key, place.groups, start.moment)
    this.#cache.onKeyChange(this.#name, key)
    if (isAdmitted && isCurrent) this.#cache.set(key, newCopy(place, loaded, start, undefined))
  }

  #placeOf({ tagKeys }: ReadItem): Pick<Copy, "groups" | "isTagged" | "name"> {
    const groups = tagKeys === undefined ? this.#groups : this.#groups.concat(tagKeys.map(groupOf))
    return { groups, isTagged: this.#isTagged, name: this.#name }
  }
}

/** For an item from a `Copies` decoder. A value that cannot be frozen is decoded again for each caller. */
const shareable = (item: Item<unknown>): Decoded<unknown> | undefined =>
  (item as Decoded<unknown>).bytes < Infinity ? (item as Decoded<unknown>) : undefined

interface LocalCacheSettings {
  readonly maxAgeMillis: number
  readonly maxBytes: number | undefined
}

/** Checks the arguments of `withLocalCache`. Without a `maxAge` there are no copies. */
export const toLocalCacheSettings = (maxAge: unknown, options: unknown = {}): LocalCacheSettings | MemcachedError => {
  const maxAgeMillis = maxAge === undefined ? 0 : toFiniteMillis("maxAge", maxAge, 0)
  if (typeof maxAgeMillis !== "number") return maxAgeMillis
  if (!Predicate.isObject(options)) return invalid("options", "an object such as { maxBytes: 1_000_000 }", options)
  const misnamed = checkOptionNames(options, ["maxBytes"])
  if (misnamed !== undefined) return misnamed
  const { maxBytes } = options as { readonly maxBytes?: number }
  if (maxBytes !== undefined && !(Number.isSafeInteger(maxBytes) && maxBytes > 0))
    return invalid("maxBytes", "a positive whole number", maxBytes)
  return { maxAgeMillis, maxBytes }
}
