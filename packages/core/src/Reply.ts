/**
 * What a `Backend` answers. Later releases may add cases and fields.
 */
import type { Stream } from "effect/Stream"
import type { CasToken } from "./CasToken.ts"
import type * as Command from "./Command.ts"
import type { MemcachedError } from "./MemcachedError.ts"

/** The item is there. The receiver owns `value`. */
export interface Hit {
  readonly _tag: "Hit"
  readonly value: Uint8Array
  readonly flags: number
  /** For `Gets` and `Lease`, unless the server has CAS disabled. */
  readonly token: CasToken | undefined
  /** Seconds left, or `Infinity`. Only for `Gets` and `Lease`, and only if the protocol reports it. */
  readonly ttl: number | undefined
  /** For `keepsExpiry`, if the server reports it: the Unix time in seconds on its clock that `ttl` counts from. */
  readonly serverTime?: number | undefined
  /** True if this caller won the lease, and should refresh the item. */
  readonly leased: boolean
  /** The item has been marked stale. */
  readonly isStale?: boolean | undefined
}

/** The item is not there. */
export interface Miss {
  readonly _tag: "Miss"
  /** For `Gets` and `Lease`: the token of the lease placeholder under the key, if there is one. */
  readonly placeholder: CasToken | undefined
  /** True if this caller won the lease, and should replace the placeholder with a value. */
  readonly leased: boolean
}

/** The item is there, with its Twemcache version. */
export interface Versioned {
  readonly _tag: "Versioned"
  readonly value: Uint8Array
  readonly flags: number
  readonly version: bigint
}

/** The value was written. */
export interface Stored {
  readonly _tag: "Stored"
  readonly token: CasToken | undefined
  /** For `append` and `prepend`: the value may have been added to a lease placeholder instead of a real item. */
  readonly ontoPlaceholder?: boolean | undefined
}

/** Nothing was done, because the key holds an item that does not meet the command's condition. */
export interface Exists {
  readonly _tag: "Exists"
  /** For an `add`: the token of the existing item, if that is only a lease placeholder. */
  readonly placeholder: CasToken | undefined
}

/** There was no item to act on. */
export interface NotFound {
  readonly _tag: "NotFound"
  /**
   * For `append` and `prepend`, which memcached also refuses for other reasons: true if the item was seen to be absent.
   */
  readonly isMiss?: boolean | undefined
}

/** The delete, touch or flush took effect. */
export interface Done {
  readonly _tag: "Done"
}

/** A counter's new value. */
export interface Counter {
  readonly _tag: "Counter"
  readonly value: bigint
}

/** A server's name or version. */
export interface Text {
  readonly _tag: "Text"
  readonly text: string
}

/** A server's statistics. */
export interface Stats {
  readonly _tag: "Stats"
  readonly entries: ReadonlyMap<string, string>
}

/** The keys of a `Scan`, each without the prefix that was asked for. Nothing is sent until the stream runs. */
export interface Scanned {
  readonly _tag: "Scanned"
  readonly endings: Stream<string, MemcachedError>
}

/** One server's reply to one command. */
export type Reply = Hit | Miss | Versioned | Stored | Exists | NotFound | Done | Counter | Text | Stats | Scanned

interface Replies {
  readonly Get: Hit | Miss
  readonly Gets: Hit | Miss
  readonly GetAndTouch: Hit | Miss
  readonly Lease: Hit | Miss
  readonly Getv: Versioned | Miss
  readonly Store: Stored | Exists | NotFound
  readonly Upsert: Stored | Exists
  readonly Delete: Done | Exists | NotFound
  readonly Count: Counter | NotFound
  readonly Touch: Done | NotFound
  readonly MarkStale: Done | Exists | NotFound
  readonly Locate: Text
  readonly Scan: Scanned
  readonly Stats: ReadonlyMap<string, Stats | MemcachedError>
  readonly Version: ReadonlyMap<string, Text | MemcachedError>
  readonly FlushAll: ReadonlyMap<string, Done | MemcachedError>
  readonly Health: ReadonlyMap<string, Done | MemcachedError>
}

/** The answer to a command: for a batch, one outcome per command in order; for a broadcast, one per server. */
export type To<C extends Command.Command> =
  C extends Command.Batch<infer Each>
    ? ReadonlyArray<Replies[Each["_tag"]] | MemcachedError>
    : Replies[Exclude<C["_tag"], "Batch">]
