/**
 * What a `Backend` is asked to do: plain data that knows no wire format. Later releases may add cases and fields.
 */
import type { CasToken } from "./CasToken.ts"

/** When an item expires: never, some time after the command is sent, or at a given time. */
export type Lifetime =
  | { readonly _tag: "Forever" }
  | { readonly _tag: "For"; readonly millis: number }
  | {
      readonly _tag: "Until"
      readonly epochMillis: number
      /** How many whole seconds the server's clock is ahead of the client's, if that is known. */
      readonly skewSeconds?: number | undefined
    }

/** Bytes, or a well-formed string to store as UTF-8. The bytes must not be changed once they are in a command. */
export type Payload = Uint8Array | string

/** Reads an item. */
export interface Get {
  readonly _tag: "Get"
  readonly key: string
}

/** Reads an item with its token and, if the protocol reports it, its remaining TTL. */
export interface Gets {
  readonly _tag: "Gets"
  readonly key: string
  /** The item will be written back with its current expiry, so the reply should include `serverTime`. */
  readonly keepsExpiry?: boolean | undefined
}

/** Reads an item and gives it a new lifetime. */
export interface GetAndTouch {
  readonly _tag: "GetAndTouch"
  readonly key: string
  readonly lifetime: Lifetime
}

/** Like `Gets`, and also asks for a lease: the sole right to fill a miss, or to refresh an item about to expire. */
export interface Lease {
  readonly _tag: "Lease"
  readonly key: string
  /** The lifetime of the placeholder that is created on a miss. */
  readonly lifetime: Lifetime
  /** Ask to refresh an item with fewer seconds left than this. 0 does not ask. */
  readonly refreshSeconds: number
}

/** Twemcache's versioned read. */
export interface Getv {
  readonly _tag: "Getv"
  readonly key: string
}

/** Writes an item. `append` and `prepend` keep the item's flags and lifetime. */
export interface Store {
  readonly _tag: "Store"
  readonly key: string
  readonly value: Payload
  readonly flags: number
  readonly lifetime: Lifetime
  readonly mode: "set" | "add" | "replace" | "append" | "prepend"
  /** With mode `set`: write only if the item still has this token. */
  readonly token: CasToken | undefined
  /** Whether the reply should carry the item's new token. */
  readonly returnToken: boolean
}

/** Twemcache's versioned write: stores unless the stored version is newer. */
export interface Upsert {
  readonly _tag: "Upsert"
  readonly key: string
  readonly value: Payload
  readonly flags: number
  readonly lifetime: Lifetime
  readonly version: bigint
}

/** Removes an item; with a token, only if the item still has it. */
export interface Delete {
  readonly _tag: "Delete"
  readonly key: string
  readonly token: CasToken | undefined
}

/** Changes a counter. A backend that cannot create one from `initial` answers `NotFound`. */
export interface Count {
  readonly _tag: "Count"
  readonly key: string
  readonly direction: "incr" | "decr"
  readonly delta: bigint
  readonly initial: bigint | undefined
  /** Applies only to a counter that this command creates. */
  readonly lifetime: Lifetime
}

/** Gives an item a new lifetime. */
export interface Touch {
  readonly _tag: "Touch"
  readonly key: string
  readonly lifetime: Lifetime
}

/** Keeps the item that has this token readable, gives it a new token, and marks it for a refresh. */
export interface MarkStale {
  readonly _tag: "MarkStale"
  readonly key: string
  readonly token: CasToken
  /** Undefined keeps the item's current expiry. */
  readonly lifetime: Lifetime | undefined
}

/** Names the server that a key belongs to, with no I/O. */
export interface Locate {
  readonly _tag: "Locate"
  readonly key: string
}

/**
 * Lists every server's keys that start with `key`. The field is called `key` so that filters add their prefix to it.
 */
export interface Scan {
  readonly _tag: "Scan"
  readonly key: string
}

/** A command with a key. */
export type Keyed =
  | Get
  | Gets
  | GetAndTouch
  | Lease
  | Getv
  | Store
  | Upsert
  | Delete
  | Count
  | Touch
  | MarkStale
  | Locate
  | Scan

/** Several commands, each with its own outcome. Not a transaction. */
export interface Batch<C extends Keyed = Keyed> {
  readonly _tag: "Batch"
  readonly commands: ReadonlyArray<C>
}

/** A command for every server. `Health` needs no I/O. */
export type Broadcast =
  | { readonly _tag: "Stats"; readonly args: string }
  | { readonly _tag: "Version" }
  | { readonly _tag: "FlushAll" }
  | { readonly _tag: "Health" }

/** Any command. */
export type Command = Keyed | Batch | Broadcast

/** Tells whether a command changes what is stored, and so whether its failure can be `mayHaveApplied`. */
export const isWrite = (command: Keyed | Broadcast): boolean => {
  switch (command._tag) {
    case "Store":
    case "Upsert":
    case "Delete":
    case "Count":
    case "Touch":
    case "MarkStale":
    case "GetAndTouch":
    case "FlushAll":
      return true
    default:
      return false
  }
}

/** Tells whether sending a command twice has the same effect as sending it once. */
export const isIdempotent = (command: Keyed | Broadcast): boolean => {
  switch (command._tag) {
    case "Store":
      return command.token === undefined && (command.mode === "set" || command.mode === "replace")
    case "Delete":
      return command.token === undefined
    case "Count":
    case "MarkStale":
      return false
    default:
      return true
  }
}
