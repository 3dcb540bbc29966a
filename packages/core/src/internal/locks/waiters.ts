/**
 * The callers of one client that wait for one lock, in order. Only the first polls, and a release by this client lets
 * it try at once. The server alone decides who holds the lock: this queue only says when to ask.
 */
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Random from "effect/Random"
import { idOf, type Keyspace } from "../backend/keyspace.ts"
import { monotonicMillis } from "../support/time.ts"

const FIRST_POLL_MILLIS = 5
const MAX_POLL_MILLIS = 100

/**
 * A release hands the lock to this client's next waiter, which could starve other processes. So once a run of handovers
 * exceeds both limits, the lock is left free for longer than their polling interval.
 */
const HANDOVERS_BEFORE_PAUSE = 4
const MILLIS_BEFORE_PAUSE = 500
const PAUSE_MILLIS = MAX_POLL_MILLIS + 10

interface Queue {
  readonly waiters: Set<Waiter>
  /** The waiters and the holder. */
  callers: number
  handovers: number
  handoversSince: number
}

/** Each client's queues. The key is its `PendingWork`, an object that all of its views and namespaces share. */
const queuesByClient = new WeakMap<Keyspace["pendingWork"], Map<string, Queue>>()

export class Waiter {
  readonly #now: () => number
  readonly #queues: Map<string, Queue>
  readonly #id: string
  readonly #queue: Queue
  readonly #rescheduled = Latch.makeUnsafe()
  /** When to try next. Infinite while other waiters are ahead, and during a try. */
  #tryAt: number

  /** Without a keyspace, or behind a user's `Backend`, equal keys may be different locks, so no queue is shared. */
  constructor(keyspace: Keyspace | undefined, key: string, clock: Clock.Clock) {
    const isShared = keyspace !== undefined && !keyspace.path.isOpaque && typeof key === "string"
    this.#now = () => monotonicMillis(clock)
    this.#id = isShared ? idOf(keyspace, key) : ""
    this.#queues = (isShared ? queuesByClient.get(keyspace.pendingWork) : undefined) ?? new Map()
    if (isShared) queuesByClient.set(keyspace.pendingWork, this.#queues)
    this.#queue = this.#queues.get(this.#id) ?? { waiters: new Set(), callers: 0, handovers: 0, handoversSince: 0 }
    this.#queues.set(this.#id, this.#queue)
    this.#queue.callers++
    this.#tryAt = this.#queue.waiters.size === 0 ? -Infinity : Infinity
    this.#queue.waiters.add(this)
  }

  /** Runs `take` until it returns true. Even a waiter that is not first tries once when `maxWait` runs out. */
  tryUntilTaken<E>(take: Effect.Effect<boolean, E>, maxWaitMillis: number): Effect.Effect<boolean, E> {
    return Effect.gen({ self: this }, function* () {
      const deadline = this.#now() + maxWaitMillis
      const millisToWait = (): number => Math.min(this.#tryAt, deadline) - this.#now()
      for (let pause = FIRST_POLL_MILLIS; ; pause = Math.min(2 * pause, MAX_POLL_MILLIS)) {
        for (let left = millisToWait(); left > 0; left = millisToWait()) {
          this.#rescheduled.closeUnsafe()
          yield* Effect.timeoutOption(this.#rescheduled.await, Math.ceil(left))
          // Each waiter wakes the next synchronously, so a long queue would overflow the stack.
          yield* Effect.yieldNow
        }
        this.#tryAt = Infinity
        if (yield* take) {
          // The release will wake the next waiter. Until then it polls only in case the lock is lost.
          this.#stopWaiting(MAX_POLL_MILLIS)
          return true
        }
        if (this.#now() >= deadline) return false
        const jittered = pause * (0.5 + (yield* Random.next) / 2)
        // A release during the try may have set the time already.
        if (this.#tryAt === Infinity) this.#tryAt = this.#now() + jittered
      }
    })
  }

  /** Called once. A caller that is still among the waiters has given up, and any other has released the lock. */
  leave(): void {
    const queue = this.#queue
    if (--queue.callers === 0) this.#queues.delete(this.#id)
    if (queue.waiters.has(this)) return this.#stopWaiting(0)
    const now = this.#now()
    if (queue.handovers++ === 0) queue.handoversSince = now
    const mustPause = queue.handovers > HANDOVERS_BEFORE_PAUSE && now - queue.handoversSince >= MILLIS_BEFORE_PAUSE
    if (mustPause) queue.handovers = 0
    this.#scheduleFirst(mustPause ? PAUSE_MILLIS : 0)
  }

  #stopWaiting(nextTriesAfterMillis: number): void {
    const [first] = this.#queue.waiters
    this.#queue.waiters.delete(this)
    if (first === this) this.#scheduleFirst(nextTriesAfterMillis)
  }

  #scheduleFirst(afterMillis: number): void {
    const [first] = this.#queue.waiters
    if (first === undefined) return
    first.#tryAt = first.#now() + afterMillis
    first.#rescheduled.openUnsafe()
  }
}
