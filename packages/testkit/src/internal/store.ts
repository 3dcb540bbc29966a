import type { CasToken } from "@effect-memcached/core/CasToken"
import type * as Command from "@effect-memcached/core/Command"
import * as MemcachedError from "@effect-memcached/core/MemcachedError"
import type { Reply } from "@effect-memcached/core/Reply"
import * as Bytes from "effect/Bytes"
import * as Stream from "effect/Stream"

export const SERVER = "memory:11211"

/** What memcached's item header, token, flags and terminators take from the item size. */
const ITEM_OVERHEAD = 63
const MAX_RELATIVE_MILLIS = 30 * 24 * 60 * 60 * 1000
const MAX_EPOCH_MILLIS = 0x7fff_ffff * 1000

export interface Entry {
  readonly value: Uint8Array
  readonly flags: number
  /** Milliseconds on the clock, or Infinity. */
  readonly expiresAt: number
  readonly token: CasToken
  readonly version: bigint
  /** A client holds the lease. An empty item that is leased and not stale is a placeholder, as on a real server. */
  readonly isLeased: boolean
  readonly isStale: boolean
}

export type Outcome = Reply | MemcachedError.MemcachedError

const done: Reply = { _tag: "Done" }
const notFound: Reply = { _tag: "NotFound" }
/** For a concat, a plain `NotFound` may also mean that the result is too large. */
const absent: Reply = { _tag: "NotFound", isMiss: true }
const exists: Reply = { _tag: "Exists", placeholder: undefined }
const miss: Reply = { _tag: "Miss", placeholder: undefined, leased: false }

const encoder = new TextEncoder()
const toBytes = (payload: Command.Payload): Uint8Array =>
  typeof payload === "string" ? encoder.encode(payload) : payload

export const isPlaceholder = (entry: Entry): boolean => entry.isLeased && !entry.isStale && entry.value.length === 0

const expiryOf = (lifetime: Command.Lifetime, now: number): number => {
  if (lifetime._tag === "Forever") return Infinity
  const millis =
    lifetime._tag === "For"
      ? Math.ceil(lifetime.millis / 1000) * 1000
      : lifetime.epochMillis + (lifetime.skewSeconds ?? 0) * 1000 - now
  return millis > MAX_RELATIVE_MILLIS ? Math.min(now + millis, MAX_EPOCH_MILLIS) : now + millis
}

/** As C's `strtoull` reads it: white space around the digits is allowed, and what follows a space is ignored. */
const toCounter = (value: Uint8Array): bigint | undefined => {
  const [, digits] = /^[ \t-\r]*\+?(\d+)(?:[ \t-\r\0]|$)/.exec(new TextDecoder("latin1").decode(value)) ?? []
  return digits !== undefined && BigInt(digits) < 2n ** 64n ? BigInt(digits) : undefined
}

/** memcached's items and what each command does to them. */
export class Store {
  readonly #entries = new Map<string, Entry>()
  readonly #maxItemSize: number
  readonly #now: () => number
  #lastToken = 0

  constructor(maxItemSize: number, now: () => number) {
    this.#maxItemSize = maxItemSize
    this.#now = now
  }

  find(key: string): Entry | undefined {
    const entry = this.#entries.get(key)
    if (entry === undefined || entry.expiresAt > this.#now()) return entry
    this.#entries.delete(key)
    return undefined
  }

  get keys(): ReadonlyArray<string> {
    return Array.from(this.#entries.keys()).filter((key) => this.find(key) !== undefined)
  }

  remove(key: string): boolean {
    return this.find(key) !== undefined && this.#entries.delete(key)
  }

  apply(command: Command.Keyed | Command.Broadcast): Outcome {
    if (!("key" in command)) return this.#applyToAll(command)
    const { key } = command
    const entry = this.find(key)
    switch (command._tag) {
      case "Get":
        return this.#read(entry)
      case "Gets": {
        const reply = this.#read(entry, { withTokenAndTtl: true })
        const needsServerTime = reply._tag === "Hit" && command.keepsExpiry === true
        return needsServerTime ? { ...reply, serverTime: Math.floor(this.#now() / 1000) } : reply
      }
      case "Getv":
        return entry === undefined || isPlaceholder(entry)
          ? miss
          : { _tag: "Versioned", value: entry.value.slice(), flags: entry.flags, version: entry.version }
      case "Lease":
        return this.#lease(command, entry)
      case "GetAndTouch":
      case "Touch":
        if (entry !== undefined) this.#touch(command, entry)
        if (command._tag === "GetAndTouch") return this.#read(entry)
        return entry === undefined || isPlaceholder(entry) ? notFound : done
      case "Store":
        return this.#store(command, entry)
      case "Upsert":
        if (entry !== undefined && entry.version > command.version) return exists
        this.#create(key, command.value, command.flags, command.lifetime, command.version)
        return { _tag: "Stored", token: undefined }
      case "Delete":
        if (entry === undefined) return notFound
        if (command.token !== undefined && command.token !== entry.token) return exists
        this.#entries.delete(key)
        return done
      case "Count":
        return this.#count(command, entry)
      case "MarkStale":
        return this.#markStale(command, entry)
      case "Scan": {
        const withoutPrefix = () =>
          this.keys.filter((each) => each.startsWith(key)).map((each) => each.slice(key.length))
        return { _tag: "Scanned", endings: Stream.suspend(() => Stream.fromArray(withoutPrefix())) }
      }
      case "Locate":
        return { _tag: "Text", text: SERVER }
    }
  }

  #applyToAll(command: Command.Broadcast): Outcome {
    switch (command._tag) {
      case "Stats": {
        const stats = command.args === "" ? { version: "testkit", curr_items: String(this.keys.length) } : {}
        return { _tag: "Stats", entries: new Map(Object.entries(stats)) }
      }
      case "Version":
        return { _tag: "Text", text: "testkit" }
      case "FlushAll":
        this.#entries.clear()
        return done
      case "Health":
        return done
    }
  }

  /** Every write gives the item a new token and ends its lease. */
  #put(key: string, entry: Omit<Entry, "token" | "isLeased" | "isStale">, isStale = false): Entry {
    const written = { ...entry, token: String(++this.#lastToken) as CasToken, isLeased: false, isStale }
    this.#entries.set(key, written)
    return written
  }

  #create(key: string, value: Command.Payload, flags: number, lifetime: Command.Lifetime, version = 0n): Entry {
    return this.#put(key, { value: toBytes(value).slice(), flags, expiresAt: expiryOf(lifetime, this.#now()), version })
  }

  #read(entry: Entry | undefined, { leased = false, withTokenAndTtl = false } = {}): Reply {
    if (entry === undefined) return miss
    const token = withTokenAndTtl ? entry.token : undefined
    if (isPlaceholder(entry)) return { _tag: "Miss", placeholder: token, leased }
    return {
      _tag: "Hit",
      value: entry.value.slice(),
      flags: entry.flags,
      token,
      ttl: withTokenAndTtl ? this.#secondsLeft(entry) : undefined,
      leased,
      ...(entry.isStale && { isStale: true })
    }
  }

  #secondsLeft(entry: Entry): number {
    return Math.ceil(entry.expiresAt / 1000) - Math.floor(this.#now() / 1000)
  }

  #lease({ key, lifetime, refreshSeconds }: Command.Lease, found: Entry | undefined): Reply {
    const entry = found ?? this.#create(key, "", 0, lifetime)
    const wins =
      found === undefined || (!entry.isLeased && (entry.isStale || this.#secondsLeft(entry) < refreshSeconds))
    if (wins) this.#entries.set(key, { ...entry, isLeased: true })
    return this.#read(this.#entries.get(key), { withTokenAndTtl: true, leased: wins })
  }

  /** A touch does not change a placeholder's expiry, unless the new one is in the past, which removes it. */
  #touch({ key, lifetime }: Command.Touch | Command.GetAndTouch, entry: Entry): void {
    const expiresAt = expiryOf(lifetime, this.#now())
    if (!isPlaceholder(entry) || expiresAt <= this.#now()) this.#entries.set(key, { ...entry, expiresAt })
  }

  #markStale(command: Command.MarkStale, entry: Entry | undefined): Reply {
    const { key, lifetime, token } = command
    if (entry === undefined) return notFound
    // The client adds `ignoresToken` for a key that keeps changing.
    if (token !== entry.token && !("ignoresToken" in command)) return exists
    const expiresAt = lifetime === undefined ? entry.expiresAt : expiryOf(lifetime, this.#now())
    this.#put(key, { ...entry, expiresAt }, true)
    return done
  }

  #store(command: Command.Store, entry: Entry | undefined): Reply {
    const { key, mode, token } = command
    const isConcat = mode === "append" || mode === "prepend"
    if (isConcat && (entry === undefined || isPlaceholder(entry))) {
      // The client ends the lease on a real server too, because the value being loaded may lack the added part.
      this.#entries.delete(key)
      return absent
    }
    if (entry === undefined && (token !== undefined || mode === "replace")) return notFound
    if (entry !== undefined && mode === "add")
      return { _tag: "Exists", placeholder: isPlaceholder(entry) ? entry.token : undefined }
    if (token !== undefined && token !== entry?.token) return exists

    let written: Entry
    if (entry !== undefined && isConcat) {
      const parts = [entry.value, toBytes(command.value)]
      const value = Bytes.concat(mode === "append" ? parts : parts.toReversed())
      // memcached gives the same answer for a result that is too large as for a miss.
      if (value.length + toBytes(key).length + ITEM_OVERHEAD > this.#maxItemSize) return notFound
      written = this.#put(key, { ...entry, value }, entry.isStale)
    } else written = this.#create(key, command.value, command.flags, command.lifetime)
    return { _tag: "Stored", token: command.returnToken ? written.token : undefined }
  }

  #count({ delta, direction, initial, key, lifetime }: Command.Count, entry: Entry | undefined): Outcome {
    if (entry === undefined) {
      if (initial === undefined) return notFound
      this.#create(key, initial.toString(), 0, lifetime)
      return { _tag: "Counter", value: initial }
    }
    const before = toCounter(entry.value)
    if (before === undefined)
      return MemcachedError.make("NotNumeric", "The stored value is not an unsigned 64-bit decimal number.", {
        server: SERVER
      })
    const decremented = before > delta ? before - delta : 0n
    const value = direction === "incr" ? BigInt.asUintN(64, before + delta) : decremented
    // memcached overwrites a number in place when it fits, and pads it with spaces. Only then does a stale mark stay.
    const digits = toBytes(value.toString().padEnd(entry.value.length))
    this.#put(key, { ...entry, value: digits }, entry.isStale && digits.length === entry.value.length)
    return { _tag: "Counter", value }
  }
}
