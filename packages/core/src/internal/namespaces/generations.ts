/** Reads, creates and replaces the generations of one client's namespaces. */
import type { Cause } from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import { type Call, DetachedCall, noTiming, type RootCall } from "../backend/call.ts"
import { storeOver } from "../backend/commands.ts"
import { namesIn } from "../backend/keyspace.ts"
import { type Path, send } from "../backend/path.ts"
import { routingOf } from "../backend/routing.ts"
import * as Keys from "../formats/namespaceKeys.ts"
import { noDefaults } from "../formats/values.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { failCounted } from "../support/metrics.ts"
import { PendingMap } from "../support/pendingMap.ts"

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

/** The text of a hit. It never fails, whatever the bytes are. */
export const generationIn = (answer: Answer): string | undefined =>
  answer._tag !== "Hit" ? undefined : typeof answer.value === "string" ? answer.value : latin1.decode(answer.value)

export const storeGeneration = (mode: "add" | "set", key: string, generation: string): Command.Store => ({
  ...storeOver(key, undefined, { ...noDefaults, value: generation }),
  mode
})

/** Creates a generation that was found missing. Returns it, or the one that somebody else created first. */
export const createGeneration = Effect.fnUntraced(function* (path: Path, key: string, fresh: string) {
  for (let attempts = 0; attempts < MAX_ATTEMPTS; attempts++) {
    if ((yield* send(path, storeGeneration("add", key, fresh)))._tag === "Stored") return fresh
    const found = generationIn(yield* send(path, { _tag: "Get", key }))
    if (found !== undefined) return found
  }
  return yield* failCounted(makeError("Contended", "A generation kept coming and going."))
})

/** What all keys within the innermost level start with. Undefined if there are no levels. */
const stemAfter = (levels: ReadonlyArray<Level>): Keys.Stem => {
  const last = levels.at(-1)
  return last && Keys.stemOf(last.key, last.generation)
}

/** One read of a generation, and the calls that wait for it. */
interface SharedRead {
  readonly call: RootCall
  readonly waiting: Array<Call>
}

/** Here and below, `name` is a keyspace's name. */
export class Generations {
  readonly #path: Path
  readonly #lastSeen = new BoundedMap<string, Resolved>(MAX_REMEMBERED)
  /** The latest unanswered read of each generation's key. */
  readonly #reads = new PendingMap<string, SharedRead>()

  constructor(path: Path) {
    this.#path = path
  }

  /** May be out of date. */
  lastSeen(name: string): Resolved | undefined {
    return this.#lastSeen.get(name)
  }

  /**
   * Reads a generation's key. Calls share a read that is still queued, so none gets a generation that was read before
   * it began. The read is sent for the first of them, and has that caller's span.
   */
  read(key: string, call: Call): void {
    // Behind a user's `Backend`, and with a `Routing`, a command means something else for each caller.
    if (this.#path.isOpaque || routingOf(call) !== undefined) return this.#path.submit({ _tag: "Get", key }, call)
    const latest = this.#reads.get(key)
    if (latest?.call.isQueuedInThisTick === true) return void latest.waiting.push(call)
    const end = (settle: (each: Call) => void): void => {
      if (this.#reads.get(key) === read) this.#reads.delete(key)
      read.waiting.forEach(settle)
    }
    const onAnswer = (answer: Answer): void => end((each) => each.settle(answer, noTiming))
    const onCrash = (cause: Cause<unknown>): void => end((each) => each.rootCall.crash(cause))
    const read: SharedRead = { call: new DetachedCall(call.rootCall, onAnswer, onCrash, true), waiting: [call] }
    this.#reads.set(key, read)
    this.#path.submit({ _tag: "Get", key }, read.call)
  }

  /** Reads the generation of each level, and creates those that are missing. */
  find(name: string): Effect.Effect<Resolved, MemcachedError> {
    return Effect.map(this.#levels(namesIn(name), true), (levels) => {
      const resolved: Resolved = { levels: levels!, prefix: Keys.itemPrefix(stemAfter(levels!)!) }
      this.#lastSeen.set(name, resolved)
      return resolved
    })
  }

  /** Like `find`, but creates nothing. `None` if a level has no generation, in which case the namespace is empty. */
  findStem(name: string): Effect.Effect<Option.Option<Keys.Stem>, MemcachedError> {
    return Effect.map(this.#levels(namesIn(name), false), (levels) =>
      levels === undefined ? Option.none() : Option.some(stemAfter(levels))
    )
  }

  /** Writes a new generation, which empties the namespace and all those nested in it. */
  renew(name: string): Effect.Effect<void, MemcachedError> {
    const names = namesIn(name)
    return Effect.flatMap(this.#levels(names.slice(0, -1), true), (outer) => {
      const key = Keys.generationKey(stemAfter(outer!), names.at(-1)!)
      this.#lastSeen.delete(name)
      return Effect.asVoid(send(this.#path, storeGeneration("set", key, Keys.newGeneration())))
    })
  }

  /** Undefined if a level has no usable generation, which with `creates` is never the result. */
  #levels(
    names: ReadonlyArray<string>,
    creates: boolean
  ): Effect.Effect<ReadonlyArray<Level> | undefined, MemcachedError> {
    const reads: Path = { ...this.#path, submit: (command, call) => this.read((command as Command.Get).key, call) }
    return Effect.gen({ self: this }, function* () {
      const levels: Array<Level> = []
      for (const levelName of names) {
        const key = Keys.generationKey(stemAfter(levels), levelName)
        const found = generationIn(yield* send(reads, { _tag: "Get", key }))
        const generation = found ?? (creates ? yield* createGeneration(this.#path, key, Keys.newGeneration()) : "")
        if (Keys.isGeneration(generation)) levels.push({ key, generation })
        else return creates ? yield* failCounted(overwritten()) : undefined
      }
      return levels
    })
  }
}

const overwritten = (): MemcachedError =>
  makeError("CodecError", "The namespace's generation has been overwritten. Its `flushAll` repairs that.")
