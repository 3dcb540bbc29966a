/**
 * One client's copies of items, in this process. The rules:
 *
 * - A copy's age counts from when its read was sent, or its loader was started.
 * - A write by this client outdates the key's copy, and a read that was under way meanwhile leaves none.
 * - A set does so only when it is answered, and then replaces the copy. Otherwise a hot key that is often set would
 *   hardly ever have one.
 * - A key is admitted at its second read, since keeping every key costs more than it saves.
 *
 * This file has the store. `copies.ts` is one view's use of it, and `freeze.ts` lets callers share a decoded value.
 */
import type * as Effect from "effect/Effect"
import { LRUCache } from "lru-cache"
import type { Codec } from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import type { Payload } from "../../Command.ts"
import { type ChangeListener, nextMoment, type ObservedSet, type Start, startAt } from "../backend/changes.ts"
import { millisLeft } from "../backend/commands.ts"
import * as Tagged from "../formats/tags.ts"
import type { Item } from "../support/shapes.ts"
import { clockMillis } from "../support/time.ts"
import { bytesPerCharacter } from "./freeze.ts"

const DEFAULT_MAX_BYTES = 64 * 1024 * 1024
/** What a copy takes beside its key and value: its object, and its entry in the store. */
const COPY_OVERHEAD_BYTES = 400
/** A `Uint8Array` and its `ArrayBuffer`, without their bytes. */
const BYTE_ARRAY_OVERHEAD_BYTES = 224
const BYTES_PER_TAG = 8

/**
 * Changes and first reads are recorded in tables of this size, by a hash of their key. That bounds their memory, and a
 * collision costs only a read from the server.
 */
const SLOTS = 2 ** 15

/** A value that callers can share, because it is frozen. */
export interface Decoded<A> extends Item<A> {
  readonly codec: Codec<A>
  /** An estimate of the value's size. Infinite if it cannot be frozen, and so must not be shared. */
  readonly bytes: number
  /** The value as an effect, made at its first hit. Later hits then allocate nothing for it. */
  succeeded: Effect.Effect<A> | undefined
}

export interface Copy extends Item<Payload> {
  /** The name of its keyspace. */
  readonly name: string
  /** The start of the read, set or load that it comes from. Once it is outdated, the moment of that. */
  moment: number
  readonly millis: number
  /** When the item itself expires, if that is known. `-Infinity` once the copy is outdated. */
  expiresAtMillis: number
  readonly isTagged: boolean
  /** The slots of the namespaces around it and of its tags. A change of any of those outdates it. */
  readonly groups: ReadonlyArray<number>
  /** Its groups have been found unchanged as of this moment. */
  checkedAt: number
  /** What the last codec to use the copy made of it. */
  readonly decoded: Decoded<unknown> | undefined
}

/** FNV-1a. */
const hashOf = (text: string, seed = 0x811c9dc5): number => {
  let hash = seed
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193)
  return hash
}

const keyHashOf = (name: string, key: string): number => hashOf(key, hashOf(name))

const slotOf = (hash: number): number => (hash ^ (hash >>> 15)) & (SLOTS - 1)

/** The slot of a keyspace's name, or of a tag's key. */
export const groupOf = (nameOrTagKey: string): number => slotOf(hashOf(nameOrTagKey))

/** Spares the client's own keys a new string. One of them could look like another's id, so a copy also has its name. */
const copyIdOf = (name: string, key: string): string => (name === "" ? key : name + key)

const sizeOf = ({ decoded, groups, isTagged, value }: Copy, id: string): number =>
  COPY_OVERHEAD_BYTES +
  2 * id.length +
  (typeof value === "string" ? bytesPerCharacter(value) * value.length : BYTE_ARRAY_OVERHEAD_BYTES + value.length) +
  (decoded?.bytes ?? 0) +
  (isTagged ? BYTES_PER_TAG * groups.length : 0)

/**
 * A reply's bytes or text may be part of a larger buffer or string, which the copy would keep in memory. Joining two
 * strings and slicing the result makes the engine copy their characters.
 */
const ownPayload = (payload: Payload): Payload =>
  typeof payload === "string" ? `${payload} `.slice(0, -1) : new Uint8Array(payload)

export const newCopy = (
  { groups, isTagged, name }: Pick<Copy, "groups" | "isTagged" | "name">,
  { flags, lifetime, value }: Item<Payload> & { readonly lifetime?: Command.Lifetime },
  { millis, moment }: Start,
  decoded: Decoded<unknown> | undefined
): Copy => ({
  value: ownPayload(value),
  flags,
  name,
  moment,
  millis,
  expiresAtMillis: lifetime === undefined ? Infinity : millis + millisLeft(lifetime, millis),
  isTagged,
  groups,
  checkedAt: moment,
  // On a view of strings it is the reply's text itself. The first hit then takes the copy's.
  decoded: decoded?.value === value ? undefined : decoded
})

class Tables {
  /** The moment of the latest change of the keys in each slot, and of the groups in each. */
  readonly keyChanges = new Float64Array(SLOTS)
  readonly groupChanges = new Float64Array(SLOTS)
  /** The hash of the key that was last read in each slot. */
  readonly firstReads = new Int32Array(SLOTS)
}

export class LocalCache implements ChangeListener {
  /** Both are undefined until a view asks for a local cache. */
  #copies: LRUCache<string, Copy> | undefined
  #tables: Tables | undefined
  #smallestMaxBytes: number | undefined
  #lastGroupChange = 0
  #isClosed = false

  get isOpen(): boolean {
    return this.#tables !== undefined
  }

  /** Called for each view with a local cache, with its `maxBytes` if it was given one. */
  open(maxBytes: number | undefined): void {
    if (this.#isClosed) return
    if (maxBytes !== undefined) this.#smallestMaxBytes = Math.min(maxBytes, this.#smallestMaxBytes ?? Infinity)
    const maxSize = this.#smallestMaxBytes ?? DEFAULT_MAX_BYTES
    this.#tables ??= new Tables()
    if (this.#copies?.maxSize !== maxSize) this.#copies = new LRUCache({ maxSize, sizeCalculation: sizeOf })
  }

  /** Drops all copies, and keeps no more. */
  close(): void {
    this.#copies = this.#tables = undefined
    this.#isClosed = true
  }

  /** The key's copy, unless this client has changed one of its groups. The caller checks its age and expiry. */
  find(name: string, key: string): Copy | undefined {
    const copy = this.#copies?.get(copyIdOf(name, key))
    if (copy === undefined || copy.name !== name) return undefined
    if (copy.checkedAt > this.#lastGroupChange) return copy
    if (this.#hasChanged(copy.groups, copy.checkedAt)) return undefined
    copy.checkedAt = nextMoment()
    return copy
  }

  /** Records a read of the key, and returns whether there has been an earlier one. */
  noteRead(name: string, key: string): boolean {
    if (this.#tables === undefined) return false
    const { firstReads } = this.#tables
    const hash = keyHashOf(name, key)
    if (firstReads[slotOf(hash)] === hash) return true
    firstReads[slotOf(hash)] = hash
    return this.#copies!.has(copyIdOf(name, key))
  }

  /** Whether this client has left the key and its groups alone since `moment`. */
  isUnchanged(name: string, key: string, groups: ReadonlyArray<number>, moment: number): boolean {
    if (this.#tables === undefined) return false
    return this.#tables.keyChanges[slotOf(keyHashOf(name, key))]! < moment && !this.#hasChanged(groups, moment)
  }

  set(key: string, copy: Copy): void {
    this.#copies?.set(copyIdOf(copy.name, key), copy)
  }

  onKeyChange(name: string, key: string, _isInvalidation?: boolean, set?: ObservedSet): void {
    if (this.#tables === undefined) return
    if (set !== undefined && set.answer === undefined) return this.#onSetSent(name, set)
    const moment = nextMoment()
    this.#tables.keyChanges[slotOf(keyHashOf(name, key))] = moment
    if (name === "" && Tagged.isTagKey(key)) this.#onGroupChange(key)
    const copy = this.#copies!.peek(copyIdOf(name, key))
    if (copy === undefined) return
    // A copy that is newer than the set's start may come from a later write.
    const start = set?.answer?._tag === "Stored" && !copy.isTagged && copy.name === name ? set.start : undefined
    if (start !== undefined && copy.moment < start.moment)
      return this.set(key, newCopy(copy, set!.command, start, undefined))
    // It stays in the store. A `Map` gets slow if one key is deleted and added again and again.
    copy.moment = moment
    copy.expiresAtMillis = -Infinity
  }

  #onSetSent(name: string, set: ObservedSet): void {
    const { command, rootCall } = set
    set.start = startAt(clockMillis(rootCall))
    // An interrupted set may be applied and never answered.
    rootCall.onAbandon({ abandon: () => this.onKeyChange(name, command.key) })
  }

  onFlush(name: string): void {
    this.#onGroupChange(name)
  }

  #onGroupChange(nameOrTagKey: string): void {
    if (this.#tables !== undefined)
      this.#tables.groupChanges[groupOf(nameOrTagKey)] = this.#lastGroupChange = nextMoment()
  }

  #hasChanged(groups: ReadonlyArray<number>, moment: number): boolean {
    return this.#lastGroupChange > moment && groups.some((group) => this.#tables!.groupChanges[group]! > moment)
  }
}
