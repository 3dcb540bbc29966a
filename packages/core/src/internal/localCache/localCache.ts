/**
 * One client's copies of items, in this process. The rules:
 *
 * - A copy's age counts from when its read was sent, or its loader was started.
 * - A write by this client removes the key's copy, and a read that was under way meanwhile leaves none.
 * - A key is admitted at its second read, since keeping every key costs more than it saves.
 *
 * This file has the store. `copies.ts` is one view's use of it, and `freeze.ts` lets callers share a decoded value.
 */
import { LRUCache } from "lru-cache"
import type { Payload } from "../../Command.ts"
import { type ChangeListener, nextMoment } from "../backend/changes.ts"
import * as Tagged from "../formats/tags.ts"
import type { Item } from "../support/shapes.ts"

const DEFAULT_MAX_BYTES = 32 * 1024 * 1024
/** What a copy takes beside its key and value: its object, and its entry in the store. */
const COPY_OVERHEAD_BYTES = 320
const BYTES_PER_TAG = 8

/**
 * Changes and first reads are recorded in tables of this size, by a hash of their key. That bounds their memory, and a
 * collision costs only a read from the server.
 */
const SLOTS = 2 ** 15

/** When a read was sent. */
export interface ReadStart {
  readonly moment: number
  readonly millis: number
}

export interface Copy extends Item<Payload> {
  /** The name of its keyspace. */
  readonly name: string
  readonly readAtMillis: number
  /** When the item itself expires, if that is known. */
  readonly expiresAtMillis: number
  readonly isTagged: boolean
  /** The slots of the namespaces around it and of its tags. A change of any of those outdates it. */
  readonly groups: ReadonlyArray<number>
  /** It has been found current as of this moment. */
  checkedAt: number
  /** The frozen value, and the codec that decoded it. It is decoded when the copy is first used. */
  readonly codec: object | undefined
  readonly decoded: Item<unknown> | undefined
  readonly decodedBytes: number
}

/** FNV-1a. */
const hashOf = (text: string, seed = 0x811c9dc5): number => {
  let hash = seed
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193)
  return hash
}

const slotOf = (hash: number): number => (hash ^ (hash >>> 15)) & (SLOTS - 1)

/** The slot of a keyspace's name, or of a tag's key. */
export const groupOf = (nameOrTagKey: string): number => slotOf(hashOf(nameOrTagKey))

/** Spares the client's own keys a new string. One of them could look like another's id, so a copy also has its name. */
const copyIdOf = (name: string, key: string): string => (name === "" ? key : name + key)

/** Text counts as two bytes for each character, which is the most that it can take. */
const sizeOf = ({ decodedBytes, groups, isTagged, value }: Copy, id: string): number =>
  COPY_OVERHEAD_BYTES +
  2 * id.length +
  (typeof value === "string" ? 2 * value.length : value.length) +
  decodedBytes +
  (isTagged ? BYTES_PER_TAG * groups.length : 0)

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

  /** The key's copy, unless this client has changed it. The caller checks its age. */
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
    const hash = hashOf(key, hashOf(name))
    if (firstReads[slotOf(hash)] === hash) return true
    firstReads[slotOf(hash)] = hash
    return this.#copies!.has(copyIdOf(name, key))
  }

  /** Whether this client has left the key and its groups alone since `moment`. */
  isUnchanged(name: string, key: string, groups: ReadonlyArray<number>, moment: number): boolean {
    if (this.#tables === undefined) return false
    return this.#tables.keyChanges[slotOf(hashOf(key, hashOf(name)))]! < moment && !this.#hasChanged(groups, moment)
  }

  set(key: string, copy: Copy): void {
    this.#copies?.set(copyIdOf(copy.name, key), copy)
  }

  onKeyChange(name: string, key: string): void {
    if (this.#tables === undefined) return
    this.#tables.keyChanges[slotOf(hashOf(key, hashOf(name)))] = nextMoment()
    this.#copies!.delete(copyIdOf(name, key))
    if (name === "" && Tagged.isTagKey(key)) this.#onGroupChange(key)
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
