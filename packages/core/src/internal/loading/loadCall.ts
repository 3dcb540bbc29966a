/**
 * Cache-aside. A hit is one plain read. A miss asks for a lease, which is an empty item with a CAS token. The caller
 * that gets the lease runs its loader, and the value is stored with that token, so any write or delete in between wins.
 *
 * A caller whose key has missed waits for these, and a batch until the last of its keys' waits has ended:
 *
 * | It waits for            | At most                                       | Then                                    |
 * | ----------------------- | --------------------------------------------- | --------------------------------------- |
 * | A pending invalidation  | One attempt at its delivery                   | It loads uncached if that failed        |
 * | Its own load            | For ever: a loader has no timeout             | It has the value or the loader's error  |
 * | Another caller's load   | `leaseTtl` from that load's start, doubled    | It reads again, and one of the callers  |
 * |                         | for each load that it has found overdue       | starts a new load. Either may answer it |
 * | Another process's lease | `maxWait` from when this client first saw it, | It reads again, and loads if that still |
 * |                         | and only for one lease                        | misses                                  |
 *
 * An interrupted caller that was the last to wait for a load also waits for that loader's finalizers. The rules:
 *
 * 1. A load belongs to the client. It continues while any caller waits for it, and stops when none does.
 * 2. A caller joins a load only if it has itself read that load's token, which proves that the key has not changed.
 *    Without tokens, a load can be joined until this client writes the key, if it is known to be of the same item.
 * 3. A caller starts its own load before it waits for any other, so overlapping batches cannot deadlock.
 * 4. Each caller decodes its own copy of the value, and applies its own `onCacheError`.
 * 5. Behind a user's `Backend` a value may be for one caller only, so one that has joined a load reads again after it.
 *
 * `methods.ts` makes the first read, and this file handles one caller's misses, each a `WantedKey`. `missPolicy.ts`
 * chooses between loading and waiting. `load.ts` runs a loader, and `store.ts` stores its values. `leases.ts` takes and
 * releases leases, and `leaseWaits.ts` polls those of other processes. `refreshes.ts` reloads items in the background.
 * `request.ts` has the options, and `metrics.ts` the counting.
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import { missedItemOf } from "../backend/adapters.ts"
import { type Found, isUnsupported } from "../backend/answers.ts"
import { nextMoment, type Start, startAt } from "../backend/changes.ts"
import { deleteOf } from "../backend/commands.ts"
import * as Placeholders from "../backend/placeholders.ts"
import { attemptInSlices } from "../backend/slices.ts"
import { isAboutItem, OutdatedItem, UnusableItem } from "../backend/unusable.ts"
import { ownCopy } from "../formats/values.ts"
import { failCounted } from "../support/metrics.ts"
import { monotonicMillis } from "../support/time.ts"
import { Leases } from "./leases.ts"
import { CurrentLoad, type KeyMiss, Load, type LoadWaiter, newMiss } from "./load.ts"
import { type Action, MAX_FRUITLESS_LOADS, MissPolicy } from "./missPolicy.ts"
import { type DueKey, isDue } from "./refreshes.ts"
import { isCallersMistake, type LoadRequest, logOrFail, type ReadResult } from "./request.ts"
import type { Loaded } from "./store.ts"
import { isOpen, LEFT_OUT_BY_LOADER, type Missed, newWantedKey, TO_READ, type WantedKey } from "./wantedKey.ts"

/** A stage of a call. It fails with a cache error, or with the loader's error. */
type Stage = Effect.Effect<void, unknown>

/** How many nested loaders may ask for a key that they are themselves loading. */
const MAX_RECURSIONS = 8
/**
 * Bounds the leases that a call holds at once, to some 4,500 with short keys. A full server may have only one page of
 * 1 MiB for such small items, on which more would evict each other. A larger batch is loaded in several rounds.
 */
const LEASE_BYTES_PER_ROUND = 640 * 1024
/** What a lease takes on the server beside its key, with room for prefixes. */
const LEASE_OVERHEAD_BYTES = 128

/**
 * The misses of one call of `getOrLoad` or `getOrLoadMany`. A pass goes through `#read`, `#act` and `#awaitLoads`, and
 * is repeated while keys are open. It avoids generators, which would slow every miss.
 */
export class LoadCall implements LoadWaiter {
  readonly keys: Array<WantedKey> = []
  /** The load whose loader makes this call. */
  readonly parent: Load | undefined
  readonly #request: LoadRequest
  readonly #fiber: Fiber.Fiber<unknown, unknown>
  readonly #clock: Clock.Clock
  readonly #policy: MissPolicy
  readonly #began = nextMoment()
  /** The keys that are being worked on, and the index in `keys` of the first that comes after them. */
  #round: ReadonlyArray<WantedKey> = []
  #nextRoundAt = 0
  /** For local copies. It is from before the check for pending invalidations, so that a later one leaves no copy. */
  #passStart: Start | undefined
  /** One effect for each cache error not yet reported. It logs the error, or fails the call with it. */
  #errors: Array<Stage> | undefined
  #leases: Leases | undefined
  #ownLoad: Load | undefined
  /** The loads that it has started or joined, overdue ones included, with the load's own miss for each key. */
  readonly #awaited = new Map<Load, Array<Missed>>()
  /** Those of them that have ended, and whose result has not been used yet. */
  readonly #ended: Array<readonly [Load, Exit.Exit<void, unknown>]> = []
  #wake: ((stage: Effect.Effect<void>) => void) | undefined

  constructor(request: LoadRequest, fiber: Fiber.Fiber<unknown, unknown>) {
    this.parent = fiber.getRef(CurrentLoad)
    this.#request = request
    this.#fiber = fiber
    this.#clock = fiber.getRef(Clock.Clock)
    this.#policy = new MissPolicy(request, this.#clock, this.#awaited)
  }

  /** `firstRead` is a hit only if the caller cannot use that item. */
  add(key: string, firstRead: ReadResult): void {
    const isError = firstRead._tag === "MemcachedError" && !(firstRead instanceof OutdatedItem)
    const wanted = newWantedKey(key, firstRead)
    this.keys.push(wanted)
    if (isError && !this.#isCacheWorking(firstRead)) this.#goWithoutCache([wanted], firstRead)
  }

  /** Ends when each of `keys` is found or left out. */
  run(): Stage {
    return Effect.onExitPrimitive(
      Effect.suspend(() => this.#pass()),
      (exit) => {
        const isInterrupted = Exit.hasInterrupts(exit)
        for (const { lookup = "miss" } of this.keys) this.#request.metrics.count[lookup](1)
        this.#leases?.close()
        let stops: Array<Effect.Effect<void>> | undefined
        for (const load of this.#awaited.keys()) {
          const stopped = load.removeWaiter(this)
          // Otherwise the load is an overdue one. It may be slow to stop too, so the caller does not wait for that.
          if (stopped !== undefined && (isInterrupted || load === this.#ownLoad)) (stops ??= []).push(stopped)
        }
        return stops && Effect.uninterruptible(Effect.all(stops, { discard: true }))
      }
    )
  }

  onLoadEnded(load: Load, exit: Exit.Exit<void, unknown>): void {
    this.#ended.push([load, exit])
    const wake = this.#wake
    this.#wake = undefined
    wake?.(Effect.void)
  }

  #pass(): Stage {
    const failure = this.#useResults()
    if (failure !== undefined) return failure
    if (this.#errors !== undefined) return this.#afterErrors(() => this.#pass())
    this.#round = this.#round.filter(isOpen)
    if (this.#round.length === 0) {
      if (this.#nextRoundAt === this.keys.length) return Effect.void
      this.#round = this.#nextRound()
    }
    const { client, copies, keyspace } = this.#request.view
    this.#passStart = copies && startAt(this.#clock.currentTimeMillisUnsafe())
    this.#leases ??= new Leases(this.#request, this.#fiber, this.#request.view.rootReads)
    if (client.pending.size === 0) return this.#findPrefix()
    // The lease request would find the old item, so the key's pending invalidation must be delivered first.
    const cached = this.#round.filter(({ isUncached }) => !isUncached)
    const pendingFor = ({ key }: WantedKey) => client.pending.of(keyspace.name, key)
    return Effect.flatMap(client.pending.awaitAttempts(cached.flatMap(pendingFor)), () => {
      for (const wanted of cached) {
        const [undelivered] = pendingFor(wanted)
        if (undelivered !== undefined) this.#goWithoutCache([wanted], undelivered.error)
      }
      return this.#findPrefix()
    })
  }

  #nextRound(): ReadonlyArray<WantedKey> {
    const start = this.#nextRoundAt
    for (let bytes = 0; this.#nextRoundAt < this.keys.length && bytes < LEASE_BYTES_PER_ROUND; this.#nextRoundAt++) {
      const { isUncached, key } = this.keys[this.#nextRoundAt]!
      if (!isUncached) bytes += key.length + LEASE_OVERHEAD_BYTES
    }
    return this.keys.slice(start, this.#nextRoundAt)
  }

  #findPrefix(): Stage {
    const { name, prefix } = this.#request.view.keyspace
    if (name === "" || this.#round.every(({ isUncached }) => isUncached)) return this.#read("")
    return Effect.matchEffect(prefix, {
      onSuccess: (found) => this.#read(found),
      onFailure: (error) => {
        this.#goWithoutCache(this.#round, error)
        return this.#read("")
      }
    })
  }

  /** Reads the round's keys again, and asks for the lease of each that has no item. */
  #read(prefix: string): Stage {
    const { client, codec } = this.#request.view
    const storedKeys: Array<string> = []
    const deletes: Array<Command.Delete> = []
    for (const wanted of this.#round) {
      if (wanted.isUncached) continue
      storedKeys.push(prefix + wanted.key)
      if (wanted.outdatedToken !== undefined) deletes.push(deleteOf(prefix + wanted.key, wanted.outdatedToken))
      wanted.outdatedToken = undefined
    }
    const ask = this.#leases!.ask(storedKeys, codec?.allowsLeases !== false)
    return Effect.flatMap(
      deletes.length === 0 ? ask : Effect.andThen(attemptInSlices(client.root, deletes), ask),
      (reads) => {
        const misses: Array<Missed> = []
        const due: Array<DueKey> = []
        let next = 0
        for (const wanted of this.#round) {
          const miss = wanted.isUncached
            ? this.#missOf(wanted, undefined, "nothing")
            : this.#useRead(wanted, storedKeys[next]!, reads[next++]!, due)
          if (miss !== undefined) misses.push([wanted, miss])
        }
        if (due.length > 0) client.refreshes.start(this.#request, this.#fiber, due)
        return this.#afterErrors(() => this.#act(misses))
      }
    )
  }

  /** For a hit it saves the value in `wanted`, adds the key to `due` if it needs a refresh, and returns undefined. */
  #useRead(wanted: WantedKey, storedKey: string, read: ReadResult, due: Array<DueKey>): KeyMiss | undefined {
    const { copies, decoder, keyspace } = this.#request.view
    if (read._tag === "Miss") {
      wanted.lookup ??= "miss"
      const token = Placeholders.leaseToken(read)
      if (token !== undefined) return this.#missOf(wanted, storedKey, read.leased ? "own lease" : "other lease", token)
      const item = keyspace.path.isOpaque ? missedItemOf(read) : undefined
      return this.#missOf(wanted, storedKey, read.leased ? "item to replace" : "nothing", undefined, item)
    }
    const token = read._tag === "Hit" || read instanceof UnusableItem ? read.token : undefined
    if (read instanceof OutdatedItem || (read._tag === "Hit" && read.isStale === true && this.parent !== undefined)) {
      wanted.lookup ??= "miss"
      return this.#missOf(wanted, storedKey, "item to replace", token)
    }
    const item = read._tag === "Hit" ? decoder.decode(read) : read
    if (!("_tag" in item)) {
      const hit = read as Found
      wanted.lookup ??= hit.isStale === true ? "stale" : "hit"
      wanted.state = { _tag: "found", value: item.value }
      if (isDue(this.#request, this.#fiber, hit, item.value)) due.push({ key: wanted.key, token })
      copies?.keepRead(wanted.key, hit, item, this.#passStart!)
      return undefined
    }
    if (!isAboutItem(item)) {
      this.#goWithoutCache([wanted], item)
      return this.#missOf(wanted, undefined, "nothing")
    }
    wanted.lookup = "error"
    this.#noteError(item, true)
    return this.#missOf(wanted, storedKey, "item to replace", token)
  }

  #act(misses: ReadonlyArray<Missed>): Stage {
    const own: Array<Missed> = []
    let otherLease: Extract<Action, { _tag: "await lease" }> | undefined
    let isRecursive = false
    let blocked: ReadonlySet<Load> | undefined
    const blockedLoads = () => (blocked ??= this.parent?.blockedLoads())
    for (const [wanted, miss] of misses) {
      const action = this.#policy.decide(wanted, miss, blockedLoads)
      if (action._tag === "await lease") otherLease ??= action
      else if (action._tag === "join") this.#waitFor(action.theirs.load!, [wanted, action.theirs], action.until)
      else {
        own.push([wanted, action.miss])
        isRecursive ||= action.isRecursive
      }
    }
    const recursions = (this.parent?.recursions ?? 0) + Number(isRecursive)
    if (recursions > MAX_RECURSIONS)
      return failCounted(makeError("InvalidArgument", "The loader keeps asking for the key that it loads."))
    if (own.length > 0) {
      const load = new Load(
        this.#request,
        "miss",
        own.map(([, miss]) => miss),
        this.#clock,
        recursions
      )
      this.#ownLoad = load
      for (const missed of own) this.#waitFor(load, missed, Infinity)
      load.start(this.#fiber, this.#leases!.handOver())
    }
    if (otherLease === undefined || this.#round.some(({ state }) => state._tag === "waiting")) return this.#awaitLoads()
    // A batch needs all of its keys, so waiting for just one loses no time. The next pass reads them all again.
    const { leaseWaits } = this.#request.view.client
    const ended = leaseWaits.untilEnded(otherLease.miss, monotonicMillis(this.#clock), otherLease.until)
    return Effect.flatMap(ended, () => this.#pass())
  }

  #waitFor(load: Load, missed: Missed, until: number): void {
    missed[0].state = { _tag: "waiting", load, until }
    const earlier = this.#awaited.get(load)
    if (earlier !== undefined) return void earlier.push(missed)
    this.#awaited.set(load, [missed])
    load.addWaiter(this)
  }

  /** Sleeps until a load ends, again and again, until no key is waiting or all loads that they wait for are overdue. */
  #awaitLoads(): Stage {
    const failure = this.#useResults()
    if (failure !== undefined) return failure
    let until = -Infinity
    for (const { state } of this.#round) if (state._tag === "waiting") until = Math.max(until, state.until)
    if (until === -Infinity) return this.#pass()
    const aLoadEnds = Effect.callback<void>((resume) => {
      if (this.#ended.length > 0) resume(Effect.void)
      else this.#wake = resume
    })
    if (until === Infinity) return Effect.flatMap(aLoadEnds, () => this.#awaitLoads())
    const millis = Math.max(0, until - monotonicMillis(this.#clock))
    return Effect.flatMap(Effect.timeoutOption(aLoadEnds, millis), (ended) => {
      if (Option.isSome(ended)) return this.#awaitLoads()
      for (const wanted of this.#round) {
        if (wanted.state._tag !== "waiting") continue
        wanted.state = TO_READ
        wanted.overdueLoads++
      }
      return this.#pass()
    })
  }

  /** Uses the loads that have ended. Returns the failure of one, if that is this caller's failure too. */
  #useResults(): Stage | undefined {
    while (this.#ended.length > 0) {
      const [load, exit] = this.#ended.pop()!
      const keys = this.#awaited.get(load)!.filter(([wanted]) => isOpen(wanted))
      this.#awaited.delete(load)
      const isOwn = load === this.#ownLoad
      const mayUse = isOwn || !this.#request.view.keyspace.path.isOpaque
      if (exit._tag === "Failure" && keys.length > 0 && mayUse) {
        // Another caller's failure may be due to a key that this one did not ask for.
        const isShared = load.mayShareFailure && keys.length === load.misses.length && !Exit.hasInterrupts(exit)
        if (isOwn || isShared) return exit
      }
      for (const [wanted, { loaded }] of keys) {
        if (exit._tag === "Success" && mayUse && this.#useResult(wanted, loaded, isOwn)) continue
        wanted.fruitlessLoads++
        if (wanted.state._tag === "waiting" && wanted.state.load === load) wanted.state = TO_READ
      }
    }
    return undefined
  }

  /** Returns false if the load has nothing for this caller. */
  #useResult(wanted: WantedKey, loaded: Loaded | undefined, isOwn: boolean): boolean {
    if (loaded === undefined) {
      // A batch loader left the key out, but `getOrLoad` must return a value.
      if (this.#request.isBatch) wanted.state = LEFT_OUT_BY_LOADER
      return this.#request.isBatch
    }
    if (loaded.validUntil < this.#began) return false
    const { encoded, error, value } = loaded
    // Decoded even for the caller who loaded it, so that a miss gives exactly what a hit would.
    const item = encoded && this.#request.view.decoder.decode(ownCopy(encoded))
    const isDecoded = item !== undefined && !("_tag" in item)
    if (!isOwn && (!isDecoded || (error !== undefined && isCallersMistake(error)))) {
      // Another caller's load would fail in the same way, so the next pass uses this caller's own loader.
      wanted.fruitlessLoads = MAX_FRUITLESS_LOADS
      return false
    }
    wanted.state = { _tag: "found", value: isDecoded ? item.value : value }
    if (error !== undefined) this.#noteError(error)
    return true
  }

  /**
   * Whether to read again after this error: a bad item can be replaced, and a read with a token is `Unsupported` on
   * replicas, where only a tagged load cannot do without.
   */
  #isCacheWorking(error: MemcachedError): boolean {
    return isAboutItem(error) || (isUnsupported(error) && this.#request.view.tagging === undefined)
  }

  #goWithoutCache(keys: ReadonlyArray<WantedKey>, error: MemcachedError): void {
    for (const wanted of keys) {
      wanted.isUncached = true
      wanted.lookup = "error"
    }
    this.#noteError(error)
  }

  #missOf(
    { key }: WantedKey,
    storedKey: string | undefined,
    found: KeyMiss["found"],
    token?: CasToken,
    item?: string
  ): KeyMiss {
    return newMiss(this.#request.view.keyspace, key, storedKey, found, token, item)
  }

  #noteError(error: MemcachedError, isUnreadable = false): void {
    ;(this.#errors ??= []).push(logOrFail(this.#request, error, isUnreadable))
  }

  #afterErrors(next: () => Stage): Stage {
    const errors = this.#errors
    this.#errors = undefined
    return errors === undefined ? next() : Effect.flatMap(Effect.all(errors, { discard: true }), next)
  }
}
