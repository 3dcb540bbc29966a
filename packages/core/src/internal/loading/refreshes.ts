/** Loading an item again while callers are given the old value. */
import * as Clock from "effect/Clock"
import type { Context } from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Hash from "effect/Hash"
import type { Scope } from "effect/Scope"
import type { CasToken } from "../../CasToken.ts"
import type * as Command from "../../Command.ts"
import type { Found } from "../backend/answers.ts"
import { deleteOf, storeOver } from "../backend/commands.ts"
import { attemptEach } from "../backend/slices.ts"
import { idOf } from "../backend/space.ts"
import { OutageLog } from "../support/outageLog.ts"
import { backgroundClock } from "../support/time.ts"
import { draftOf, isDue, type Job } from "./job.ts"
import { type Sighting, withLeases } from "./leases.ts"

const FIRST_PAUSE_MILLIS = 100
const LONGEST_PAUSE_MILLIS = 30_000

/** An item that never expires would otherwise be retried for ever. The next call starts again. */
const UNWANTED_MILLIS = 10 * 60_000

interface Asker {
  readonly job: Job<unknown>
  readonly context: Context<never>
}

interface Slot {
  readonly id: string
  readonly key: string
  /** The latest, since the loader of a request that has long ended may never work again. */
  asker: Asker
  unwantedMillis: number
}

interface Due {
  readonly slot: Slot
  readonly storedKey: string
  readonly token: CasToken
}

/**
 * The server gives its own right to refresh an item only once, and to any read. So processes agree by a lease on
 * another key, which names this very item and can be given back.
 */
const claimKeyOf = ({ storedKey, token }: Due): string =>
  `effect-memcached:refresh:${(Hash.string(storedKey) >>> 0).toString(36)}:${token}`

/** If the claim's key is of no use here, a second load is better than none. */
const isGranted = (claim: Sighting): boolean => claim._tag !== "Miss" || claim.leased || claim.placeholder === undefined

const findDue = Effect.fnUntraced(function* ({ root, settings, space }: Job<unknown>, slots: ReadonlyArray<Slot>) {
  const prefix = yield* space.prefix
  const reads = slots.map(({ key }): Command.Gets => ({ _tag: "Gets", key: prefix + key }))
  const due: Array<Due> = []
  for (const [index, found] of (yield* attemptEach(root, reads)).entries()) {
    if (found._tag === "MemcachedError" && found.isRetryable) return yield* found
    if (found._tag === "Hit" && found.token !== undefined && isDue(settings, found))
      due.push({ slot: slots[index]!, storedKey: reads[index]!.key, token: found.token })
  }
  return due
})

/** Gives the slots whose item has changed meanwhile, perhaps by being marked stale again. */
const reload = Effect.fnUntraced(function* (job: Job<unknown>, due: ReadonlyArray<Due>) {
  const values = yield* Effect.timeout(job.load(due.map(({ slot }) => slot.key)), job.settings.leaseMillis)
  const writes: Array<Command.Store | Command.Delete> = []
  for (const { slot, storedKey, token } of due) {
    const draft = values.has(slot.key) ? draftOf(job, values.get(slot.key)) : undefined
    if (draft !== undefined && "_tag" in draft) return yield* draft
    writes.push(draft === undefined ? deleteOf(storedKey, token) : storeOver(storedKey, token, draft))
  }
  const outcomes = yield* Effect.uninterruptible(attemptEach(job.root, writes))
  for (const outcome of outcomes) if (outcome._tag === "MemcachedError") return yield* outcome
  return due.filter((_, index) => outcomes[index]!._tag === "Exists").map(({ slot }) => slot)
})

/** Gives the slots that are to be looked at again. */
const refresh = Effect.fnUntraced(function* (job: Job<unknown>, slots: ReadonlyArray<Slot>) {
  const due = yield* findDue(job, slots)
  return yield* withLeases(job, due.map(claimKeyOf), (claims, keep) => {
    const won = due.filter((_, index) => isGranted(claims[index]!))
    const lost = due.filter((_, index) => !isGranted(claims[index]!)).map(({ slot }) => slot)
    if (won.length === 0) return Effect.succeed(lost)
    return Effect.map(reload(job, won), (changed) => {
      // The claims stay until they expire, for those who read the old item and ask late.
      keep()
      return [...lost, ...changed]
    })
  })
})

/** A client's refreshes, at most one for each key. Closing the scope stops them. */
export class Refreshes {
  readonly #slots = new Map<string, Slot>()
  readonly #fibers: FiberSet.FiberSet
  readonly #log = new OutageLog("getOrLoad could not refresh an item, and will try again.")

  static readonly make: Effect.Effect<Refreshes, never, Scope> = Effect.map(
    FiberSet.make(),
    (all) => new Refreshes(all)
  )

  private constructor(fibers: FiberSet.FiberSet) {
    this.#fibers = fibers
  }

  /** Starts on the keys that have no refresh yet. */
  request<A, E, R>(job: Job<A, E, R>, due: ReadonlyMap<string, Found>): Effect.Effect<void, never, R> {
    const start = Effect.withFiber(({ context }) => {
      const { isOpaque } = job.root
      const asker = { job, context } as Asker
      const fresh: Array<Slot> = []
      for (const [key, { token }] of due) {
        // Behind a user's `Backend` one key may be many items, and another caller's loader may be for another.
        const id = idOf(job.space, isOpaque ? `${token} ${key}` : key)
        const slot = this.#slots.get(id) ?? { id, key, asker, unwantedMillis: 0 }
        if (!this.#slots.has(id)) fresh.push(slot)
        this.#slots.set(id, Object.assign(slot, { asker: isOpaque ? slot.asker : asker, unwantedMillis: 0 }))
      }
      return fresh.length === 0 ? Effect.void : Effect.asVoid(FiberSet.run(this.#fibers, this.#persist(fresh)))
    })
    // A slot without a fiber would keep its key from ever being refreshed.
    return Effect.uninterruptible(start)
  }

  #persist(first: ReadonlyArray<Slot>): Effect.Effect<void> {
    let slots = first
    const keepOnly = (kept: ReadonlyArray<Slot>): void => {
      const staying = new Set(kept)
      for (const slot of slots) if (!staying.has(slot)) this.#slots.delete(slot.id)
      slots = kept
    }
    return Effect.gen({ self: this }, function* () {
      const clock = backgroundClock(yield* Clock.Clock)
      for (let pause = FIRST_PAUSE_MILLIS; ; pause = Math.min(pause * 2, LONGEST_PAUSE_MILLIS)) {
        keepOnly((yield* this.#attempt(slots)).filter((slot) => (slot.unwantedMillis += pause) < UNWANTED_MILLIS))
        if (slots.length === 0) return
        yield* clock.sleep(Duration.millis(pause))
      }
    }).pipe(Effect.ensuring(Effect.sync(() => keepOnly([]))))
  }

  #attempt(slots: ReadonlyArray<Slot>): Effect.Effect<ReadonlyArray<Slot>> {
    const groups = new Map<Asker, Array<Slot>>()
    for (const slot of slots) (groups.get(slot.asker) ?? groups.set(slot.asker, []).get(slot.asker)!).push(slot)
    const each = ([{ context, job }, group]: readonly [Asker, ReadonlyArray<Slot>]) =>
      refresh(job, group).pipe(
        Effect.catchCause((cause) => Effect.as(this.#log.reportAs("refresh", cause), group)),
        Effect.setContext(context)
      )
    return Effect.map(Effect.forEach(groups, each, { concurrency: "unbounded" }), (left) => left.flat())
  }
}
