import type * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import * as Keys from "../formats/namespaceKeys.ts"
import type { Defaults } from "../formats/values.ts"
import type { PendingWork } from "../support/pendingWork.ts"
import type { Path } from "./path.ts"

/** The keys that a view works on: the client's own, or those of a namespace. */
export interface Keyspace {
  readonly path: Path
  /** Empty for the client's own keys. A nested namespace's name starts with its parent's. It never contains a space. */
  readonly name: string
  readonly defaults: Defaults
  /** Reads the current key prefix. Keys built on it stay in this generation, even if the namespace is then flushed. */
  readonly prefix: Effect.Effect<string, MemcachedError>
  readonly pendingWork: PendingWork
  /** How old a local copy may be. 0 without a local cache. */
  readonly maxCopyAgeMillis: number
  /** Set if it was made with a bad name or option. Every call fails with this, as on anything derived from it. */
  readonly error: MemcachedError | undefined
}

/** A keyspace's name is the encoded names of its nested namespaces, each followed by a slash. */
export const nameWithin = (parent: string, name: string): string => `${parent}${Keys.encodeName(name)}/`

export const namesIn = (name: string): ReadonlyArray<string> => name.split("/").slice(0, -1)

/** The names of a namespace and of all those around it. None for the client's own keys. */
export const enclosingNames = (name: string): ReadonlyArray<string> =>
  Array.from(name.matchAll(/\//g), ({ index }) => name.slice(0, index + 1))

/** Identifies a key across all keyspaces, for the loads, updates and lock waits that callers share. */
export const idOf = ({ name }: Pick<Keyspace, "name">, key: string): string => `${name} ${key}`
