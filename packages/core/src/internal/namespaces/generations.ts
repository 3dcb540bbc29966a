import * as Effect from "effect/Effect"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Outcome } from "../backend/answers.ts"
import { storeOver } from "../backend/commands.ts"
import { type Path, send } from "../backend/path.ts"
import * as Keys from "../formats/namespaceKeys.ts"
import { noDefaults } from "../formats/values.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { failCounted } from "../support/metrics.ts"

type Failure = MemcachedError.MemcachedError

const ATTEMPTS = 10

/** Forgetting a namespace costs its next call one more round trip. */
const MOST_REMEMBERED = 20_000

/** A generation as it was read. */
export interface Level {
  readonly key: string
  readonly generation: string
}

/** Where a namespace's items lie, as long as each level holds. */
export interface Address {
  /** The outermost namespace's first. */
  readonly levels: ReadonlyArray<Level>
  readonly prefix: string
}

const latin1 = new TextDecoder("latin1")

export const generationIn = (outcome: Outcome): string | undefined =>
  outcome._tag !== "Hit" ? undefined : typeof outcome.value === "string" ? outcome.value : latin1.decode(outcome.value)

const creation = (key: string, generation: string) => storeOver(key, undefined, { ...noDefaults, value: generation })

const readOrCreate = Effect.fnUntraced(function* (path: Path, key: string) {
  for (let attempts = 0; attempts < ATTEMPTS; attempts++) {
    const found = generationIn(yield* send(path, { _tag: "Get", key }))
    if (found !== undefined && Keys.isGeneration(found)) return found
    if (found !== undefined) {
      return yield* failCounted(
        MemcachedError.make("CodecError", "The namespace's generation has been overwritten. Its `flushAll` mends that.")
      )
    }
    const fresh = Keys.newGeneration()
    if ((yield* send(path, creation(key, fresh)))._tag === "Stored") return fresh
  }
  return yield* failCounted(MemcachedError.make("Contended", "The namespace's generation kept coming and going."))
})

const stemAfter = (levels: ReadonlyArray<Level>): Keys.Stem => {
  const last = levels.at(-1)
  return last && Keys.stemOf(last.key, last.generation)
}

/** Reads and renews the generations of one client's namespaces, and remembers the last that it has seen. */
export class Generations {
  readonly #path: Path
  readonly #lastSeen = new BoundedMap<string, Address>(MOST_REMEMBERED)

  constructor(path: Path) {
    this.#path = path
  }

  /** Only ever a guess. `name` is that of the space. */
  lastSeen(name: string): Address | undefined {
    return this.#lastSeen.get(name)
  }

  /** An address that held at some moment of this call. */
  find(name: string): Effect.Effect<Address, Failure> {
    return Effect.map(this.#levels(namesIn(name)), (levels) => {
      const address = { levels, prefix: Keys.itemPrefix(stemAfter(levels)!) }
      this.#lastSeen.set(name, address)
      return address
    })
  }

  /** Empties the namespace, with all that are nested in it. */
  renew(name: string): Effect.Effect<void, Failure> {
    const names = namesIn(name)
    return Effect.flatMap(this.#levels(names.slice(0, -1)), (outer) => {
      const key = Keys.generationKey(stemAfter(outer), names.at(-1)!)
      this.#lastSeen.delete(name)
      return Effect.asVoid(send(this.#path, { ...creation(key, Keys.newGeneration()), mode: "set" }))
    })
  }

  #levels(names: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<Level>, Failure> {
    return Effect.gen({ self: this }, function* () {
      const levels: Array<Level> = []
      for (const name of names) {
        const key = Keys.generationKey(stemAfter(levels), name)
        levels.push({ key, generation: yield* readOrCreate(this.#path, key) })
      }
      return levels
    })
  }
}

/** A space's name is the encoded names of its namespaces, each followed by a slash. */
export const nameWithin = (parent: string, name: string): string => `${parent}${Keys.encodeName(name)}/`

const namesIn = (name: string): ReadonlyArray<string> => name.split("/").slice(0, -1)
