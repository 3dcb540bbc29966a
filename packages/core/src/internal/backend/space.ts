import type * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import type { Defaults } from "../formats/values.ts"
import type { Work } from "../support/work.ts"
import type { Path } from "./path.ts"

/** The keys that a face works on: the client's own, or those of a namespace. */
export interface Space {
  readonly path: Path
  /** Empty for the client's own keys. A nested namespace's name starts with its parent's. It has no blank. */
  readonly name: string
  readonly defaults: Defaults
  /** What stands before the keys at this moment. Keys with it name the same items even after a flush. */
  readonly prefix: Effect.Effect<string, MemcachedError>
  readonly work: Work
}

/** Names a key among those of all spaces, for the work that callers share. */
export const idOf = ({ name }: Pick<Space, "name">, key: string): string => `${name} ${key}`
