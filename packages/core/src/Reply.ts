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
  /** Seconds left, or `Infinity`: for `Gets` and `Lease`, where the protocol tells it. */
  readonly ttl: number | undefined
  /** For `keepsExpiry`, where the server tells it: the Unix second on its own clock that `ttl` counts from. */
  readonly serverTime?: number | undefined
  /** This caller is the one to refresh the item. */
  readonly leased: boolean
  /** The item has been marked stale. */
  readonly isStale?: boolean | undefined
}

/** The item is not there. */
export interface Miss {
  readonly _tag: "Miss"
  /** For `Gets` and `Lease`: the token of the lease placeholder that stands under the key. */
  readonly placeholder: CasToken | undefined
  /** This caller is the one to fill the placeholder. */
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
  /** For `append` and `prepend`: what the value was joined to was only a lease placeholder. */
  readonly ontoPlaceholder?: boolean | undefined
}

/** Something else stands under the key, so nothing was done. */
export interface Exists {
  readonly _tag: "Exists"
  /** For an `add`: the token of what stands there, if it is only a lease placeholder. */
  readonly placeholder: CasToken | undefined
}

/** There was no item to act on. */
export interface NotFound {
  readonly _tag: "NotFound"
  /** For `append` and `prepend`, which memcached also refuses for other reasons: the item was seen to be absent. */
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

/** The keys of a `Scan`, each without the start that was asked for. Nothing is sent until the stream runs. */
export interface Scanned {
  readonly _tag: "Scanned"
  readonly endings: Stream<string, MemcachedError>
}

/** One server's answer to one command. */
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
