/** A load in progress: one call of a loader in a fiber of its own, and the storing of its values. */
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { ChangeListener } from "../backend/changes.ts"
import { storeOver } from "../backend/commands.ts"
import { idOf } from "../backend/keyspace.ts"
import { mapCommands, type Path } from "../backend/path.ts"
import { attemptInSlices } from "../backend/slices.ts"
import type { EncodedValue } from "../formats/values.ts"
import { PendingMap } from "../support/pendingMap.ts"
import type { WantedKey } from "./getOrLoad.ts"
import { isUnsupported, type Lease, type Release } from "./leases.ts"
import { encode, LEFT_OUT, type LoadRequest, type LoadSettings, valueIn } from "./request.ts"

/** A key that needs loading, as one caller found it. */
export interface KeyMiss {
  /** Identifies the key across all namespaces. */
  readonly id: string
  readonly wanted: WantedKey
  /** With the namespace's prefix. Undefined if the cache has failed, and nothing is to be stored. */
  readonly storedKey: string | undefined
  /** What the read found. An item is unusable if it cannot be decoded, or is a lease without a token. */
  readonly found: "own lease" | "other lease" | "unusable item" | "nothing"
  /** The token of what was found, if the server returned one. */
  readonly token: CasToken | undefined
  /** Set once the caller has begun to load it. */
  load: Load | undefined
  /** The load was stopped, or has no token for the server to check and this client has since written the key. */
  isOutdated: boolean
  /** Set once the loader has returned a value. */
  loaded: Loaded | undefined
}

interface Loaded {
  /** For the caller that started the load. The others decode `encoded`. */
  readonly value: unknown
  readonly encoded: EncodedValue | undefined
  /** Why the value was not stored. */
  error: MemcachedError.MemcachedError | undefined
}

/** The load whose loader is running. */
export const CurrentLoad: Context.Reference<Load | undefined> = Context.Reference<Load | undefined>(
  "@effect-memcached/core/loading/CurrentLoad",
  { defaultValue: () => undefined }
)

export class Load {
  readonly misses: ReadonlyArray<KeyMiss>
  /** 1 for a load that the application asked for, 2 for one that its loader asked for, and so on. */
  readonly depth: number
  /** How many of the loaders around it have asked for a key that they were themselves loading. */
  readonly recursions: number
  /** The caller that started it was interrupted. */
  isStarterInterrupted = false
  readonly #request: LoadRequest
  readonly #startedAt: number
  readonly #result = Deferred.makeUnsafe<void, unknown>()
  /** For each waiting call, the load whose loader made it, if any. */
  readonly #waiters: Array<Load | undefined> = []
  #fiber: Fiber.Fiber<void, unknown> | undefined
  /** After the loader returns, its values are stored even if nobody waits any more. */
  #isLoaderRunning = true

  constructor(
    request: LoadRequest,
    misses: ReadonlyArray<KeyMiss>,
    { parent, recursions, startedAt }: { startedAt: number; parent: Load | undefined; recursions: number }
  ) {
    this.#request = request
    this.misses = misses
    this.depth = (parent?.depth ?? 0) + 1
    this.recursions = recursions
    this.#startedAt = startedAt
  }

  /** Ends when each miss has its `loaded`, or with the loader's failure. */
  get result(): Effect.Effect<void, unknown> {
    return Deferred.await(this.#result)
  }

  /** `release` is called once, with the leases that were not filled. */
  start(context: Context.Context<never>, release: Release): void {
    const { client, load } = this.#request
    const { misses } = this
    for (const miss of misses) client.loads.add(miss, this)
    const loadAndStore = Effect.flatMap(load(misses.map(({ wanted }) => wanted.key)), (result) => {
      this.#isLoaderRunning = false
      return this.#store(result)
    })
    this.#fiber = Effect.runForkWith(Context.add(context, CurrentLoad, this))(loadAndStore as Effect.Effect<void>)
    // Callers whose replies arrived before this load was registered are waiting as if another process held its lease.
    for (const miss of misses) client.leaseWaits.wake(miss)

    this.#fiber.addObserver((exit) => {
      this.#isLoaderRunning = false
      const unfilled: Array<KeyMiss> = []
      for (const miss of misses) {
        const isFilled = exit._tag === "Success" && miss.loaded !== undefined && miss.loaded.error === undefined
        if (isFilled || miss.found !== "own lease") client.loads.remove(miss)
        else unfilled.push(miss)
      }
      // Other callers may read a lease until it is deleted, so the load stays registered for them to share.
      release(unfilled as ReadonlyArray<Lease>, () => unfilled.forEach((miss) => client.loads.remove(miss)))
      Deferred.doneUnsafe(this.#result, exit)
    })
  }

  /** When a caller stops waiting for it: at the end of its lease, or of the caller's own if that is shorter. */
  overdueAt({ leaseMillis }: LoadSettings): number {
    return this.#startedAt + Math.min(this.#request.settings.leaseMillis, leaseMillis)
  }

  /** This load, and every load whose loader waits for it, directly or indirectly. */
  blockedLoads(): ReadonlySet<Load> {
    const loads = new Set<Load>([this])
    for (const load of loads) for (const parent of load.#waiters) if (parent !== undefined) loads.add(parent)
    return loads
  }

  addWaiter(parent: Load | undefined): void {
    this.#waiters.push(parent)
  }

  /** Returns true if that was the last waiter and the loader is still running, so the load must be stopped. */
  removeWaiter(parent: Load | undefined): boolean {
    // The order does not matter, so the last entry takes the place of the one that leaves.
    const last = this.#waiters.pop()
    if (last !== parent) this.#waiters[this.#waiters.lastIndexOf(parent)] = last
    return this.#waiters.length === 0 && this.#isLoaderRunning
  }

  /** Ends the sharing at once. The returned effect interrupts the loader and waits for its finalizers. */
  stop(): Effect.Effect<void> {
    for (const miss of this.misses) {
      // Once it is unregistered no write can outdate it, and its loader may still finish before the interrupt.
      miss.isOutdated = true
      this.#request.client.loads.remove(miss)
    }
    return Fiber.interrupt(this.#fiber!)
  }

  #store(result: unknown): Effect.Effect<void> {
    const writes: Array<Write> = []
    for (const miss of this.misses) {
      const value = valueIn(this.#request, result, miss.wanted.key)
      if (value === LEFT_OUT) continue
      const encoded = encode(this.#request, value)
      miss.loaded =
        "_tag" in encoded ? { value, encoded: undefined, error: encoded } : { value, encoded, error: undefined }
      if ("_tag" in encoded || miss.storedKey === undefined) continue
      const command = storeOver(miss.storedKey, miss.token, encoded)
      // Without a token that is an `add`, which could not replace an unusable item.
      writes.push({ miss, command: miss.found === "unusable item" ? asSet(command) : command })
    }
    const { root } = this.#request.client
    const path = writes.every(({ miss }) => miss.token !== undefined) ? root : unlessOutdated(root, writes)
    return sendWrites(path, writes)
  }
}

interface Write {
  readonly miss: KeyMiss
  readonly command: Command.Store
}

const asSet = (command: Command.Store): Command.Store => ({ ...command, mode: "set" })

/** Refuses the stores of outdated misses. It checks at send time, as the key may be written between two slices. */
const unlessOutdated = (path: Path, writes: ReadonlyArray<Write>): Path => {
  const misses = new Map(writes.map(({ command, miss }) => [command.key, miss]))
  return mapCommands(path, (command) =>
    misses.get(command.key)!.isOutdated ? MemcachedError.make("Contended", "The key has changed.") : command
  )
}

const noteError = ({ isOutdated, loaded }: KeyMiss, error: MemcachedError.MemcachedError): void => {
  if (!isOutdated) loaded!.error = error
}

const sendWrites = (path: Path, writes: ReadonlyArray<Write>): Effect.Effect<void> => {
  const commands = writes.map(({ command }) => command)
  return Effect.flatMap(attemptInSlices(path, commands), (outcomes) => {
    const refusedAdds: Array<Write> = []
    writes.forEach((write, index) => {
      const outcome = outcomes[index]!
      if (write.command.mode === "add" && isUnsupported(outcome)) refusedAdds.push(write)
      else if (outcome._tag === "MemcachedError") noteError(write.miss, outcome)
    })
    return refusedAdds.length === 0 ? Effect.void : setIfMissing(path, refusedAdds)
  })
}

/** For backends without `add`, such as replicas. A read and then a `set` is the closest substitute. */
const setIfMissing = Effect.fnUntraced(function* (path: Path, writes: ReadonlyArray<Write>) {
  const gets = writes.map(({ command }): Command.Get => ({ _tag: "Get", key: command.key }))
  const reads = yield* attemptInSlices(path, gets)
  const sets = writes.flatMap(({ command, miss }, index) => {
    const read = reads[index]!
    if (read._tag === "MemcachedError") noteError(miss, read)
    return read._tag === "Miss" ? { miss, command: asSet(command) } : []
  })
  yield* sendWrites(path, sets)
})

/** A client's loads in progress, by key. A key has several if its callers read different tokens or prefixes. */
export class Loads implements ChangeListener {
  readonly #misses = new PendingMap<string, Array<KeyMiss>>()

  add(miss: KeyMiss, load: Load): void {
    miss.load = load
    const all = this.#misses.get(miss.id)
    if (all === undefined) this.#misses.set(miss.id, [miss])
    else all.push(miss)
  }

  remove(miss: KeyMiss): void {
    const all = this.#misses.get(miss.id)
    const index = all?.indexOf(miss) ?? -1
    if (index < 0) return
    if (all!.length === 1) this.#misses.delete(miss.id)
    else all!.splice(index, 1)
  }

  /** The misses being loaded that have the same stored key and token as this one, oldest first. */
  find({ id, storedKey, token }: KeyMiss): ReadonlyArray<KeyMiss> {
    return this.#misses.get(id)?.filter((each) => each.token === token && each.storedKey === storedKey) ?? []
  }

  onKeyChange(name: string, key: string, isInvalidation: boolean): void {
    if (this.#misses.size > 0) this.#outdate(idOf({ name }, key), isInvalidation)
  }

  onFlush(name: string, isInvalidation: boolean): void {
    for (const id of this.#misses.keys()) if (id.startsWith(name)) this.#outdate(id, isInvalidation)
  }

  #outdate(id: string, isInvalidation: boolean): void {
    for (const miss of this.#misses.get(id) ?? [])
      if (isInvalidation || miss.token === undefined) miss.isOutdated = true
  }
}
