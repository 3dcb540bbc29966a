import * as Effect from "effect/Effect"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type { Outcome } from "../backend/answers.ts"
import { storeOver } from "../backend/commands.ts"
import { type Path, send } from "../backend/path.ts"
import * as Keys from "../formats/namespaceKeys.ts"
import { noDefaults } from "../formats/values.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { failCounted } from "../support/metrics.ts"

const MAX_ATTEMPTS = 10

/** A call on a namespace that has been evicted from this cache takes one more round trip. */
const MAX_REMEMBERED = 20_000

/** One namespace in a chain of nested ones: the key of its generation, and the value that was read there. */
interface Level {
  readonly key: string
  readonly generation: string
}

/** The key prefix of a namespace's items, which is valid while no level's generation changes. */
export interface Resolved {
  /** Outermost first. */
  readonly levels: ReadonlyArray<Level>
  readonly prefix: string
}

const latin1 = new TextDecoder("latin1")

export const generationIn = (outcome: Outcome): string | undefined =>
  outcome._tag !== "Hit" ? undefined : typeof outcome.value === "string" ? outcome.value : latin1.decode(outcome.value)

const storeCommand = (mode: "add" | "set", key: string, generation: string) => ({
  ...storeOver(key, undefined, { ...noDefaults, value: generation }),
  mode
})

const overwritten = (): MemcachedError =>
  makeError("CodecError", "The namespace's generation has been overwritten. Its `flushAll` repairs that.")

const readOrCreate = Effect.fnUntraced(function* (path: Path, key: string) {
  for (let attempts = 0; attempts < MAX_ATTEMPTS; attempts++) {
    const found = generationIn(yield* send(path, { _tag: "Get", key }))
    if (found !== undefined) return Keys.isGeneration(found) ? found : yield* failCounted(overwritten())
    const fresh = Keys.newGeneration()
    if ((yield* send(path, storeCommand("add", key, fresh)))._tag === "Stored") return fresh
  }
  return yield* failCounted(makeError("Contended", "The namespace's generation kept coming and going."))
})

/** What all keys within the innermost level start with. Undefined if there are no levels. */
const stemAfter = (levels: ReadonlyArray<Level>): Keys.Stem => {
  const last = levels.at(-1)
  return last && Keys.stemOf(last.key, last.generation)
}

/** Reads and renews the generations of one client's namespaces, and remembers the last that it has seen. */
export class Generations {
  readonly #path: Path
  readonly #lastSeen = new BoundedMap<string, Resolved>(MAX_REMEMBERED)

  constructor(path: Path) {
    this.#path = path
  }

  /** May be out of date. Here and below, `name` is the keyspace's name. */
  lastSeen(name: string): Resolved | undefined {
    return this.#lastSeen.get(name)
  }

  /** Reads the generation of each level, and creates those that are missing. */
  find(name: string): Effect.Effect<Resolved, MemcachedError> {
    return Effect.map(this.#levels(namesIn(name)), (levels) => {
      const resolved = { levels, prefix: Keys.itemPrefix(stemAfter(levels)!) }
      this.#lastSeen.set(name, resolved)
      return resolved
    })
  }

  /** Writes a new generation, which empties the namespace and all those nested in it. */
  renew(name: string): Effect.Effect<void, MemcachedError> {
    const names = namesIn(name)
    return Effect.flatMap(this.#levels(names.slice(0, -1)), (outer) => {
      const key = Keys.generationKey(stemAfter(outer), names.at(-1)!)
      this.#lastSeen.delete(name)
      return Effect.asVoid(send(this.#path, storeCommand("set", key, Keys.newGeneration())))
    })
  }

  #levels(names: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<Level>, MemcachedError> {
    return Effect.gen({ self: this }, function* () {
      const levels: Array<Level> = []
      for (const levelName of names) {
        const key = Keys.generationKey(stemAfter(levels), levelName)
        levels.push({ key, generation: yield* readOrCreate(this.#path, key) })
      }
      return levels
    })
  }
}

/** A keyspace's name is the encoded names of its nested namespaces, each followed by a slash. */
export const nameWithin = (parent: string, name: string): string => `${parent}${Keys.encodeName(name)}/`

const namesIn = (name: string): ReadonlyArray<string> => name.split("/").slice(0, -1)
