import type * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Defaults } from "../formats/values.ts"
import type { PendingWork } from "../support/pendingWork.ts"
import type { Path } from "./path.ts"

/** The keys that a face works on: the client's own, or those of a namespace. */
export interface Keyspace {
  readonly path: Path
  /** Empty for the client's own keys. A nested namespace's name starts with its parent's. It has no blank. */
  readonly name: string
  readonly defaults: Defaults
  /** What stands before the keys at this moment. Keys with it name the same items even after a flush. */
  readonly prefix: Effect.Effect<string, MemcachedError>
  readonly pendingWork: PendingWork
}

/** Names a key among those of all spaces, for the work that callers share. */
export const idOf = ({ name }: Pick<Keyspace, "name">, key: string): string => `${name} ${key}`

// By function, so that a copy of a view is still known, and a user's own client is not.
const keyspaces = new WeakMap<object, Keyspace>()

/** Notes the space of the views that have this `delete` method, which all views of one space share. */
export const registerKeyspace = (methods: { readonly delete: object }, keyspace: Keyspace): void =>
  void keyspaces.set(methods.delete, keyspace)

export const keyspaceOf = (view: { readonly delete: object }): Keyspace | undefined => keyspaces.get(view.delete)
