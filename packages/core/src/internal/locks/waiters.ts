/**
 * The callers of one client that wait for one lock, in order. Only the first polls, and a release by this client lets
 * it try at once. The server alone decides who holds the lock: this queue only says when to ask.
 */
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Random from "effect/Random"
import { idOf, type Keyspace } from "../backend/keyspace.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { monotonicMillis } from "../support/time.ts"

const FIRST_POLL_MILLIS = 5
const MAX_POLL_MILLIS = 100

/**
 * While this client's callers compete for a lock, one of them takes it as soon as it is released, which could starve
 * other processes. So once a run of such handovers exceeds both limits, there is a **pause**: for longer than the
 * polling interval of other processes, no caller of this client tries, not even one whose `maxWait` has run out.
 */
const HANDOVERS_BEFORE_PAUSE = 4
const MILLIS_BEFORE_PAUSE = 500
const PAUSE_MILLIS = MAX_POLL_MILLIS + 10

const MAX_EMPTY_QUEUES = 1000

class Queue {
  readonly waiters = new Set<Waiter>()
  /** The waiters and the holder. */
  callers = 0
  lastLeftAt = -Infinity
  /** Whether another caller has wanted the lock since its holder took it. */
  isContended = false
  handovers = 0
  handoversSince = 0
  /** Infinite during the release that precedes a pause, since a try sent then would arrive just after it. */
  pausedUntil = -Infinity
}

/** One client's queues, by lock. */
class Queues {
  readonly #inUse = new Map<string, Queue>()
  /** Callers that do not wait leave a queue empty at each release, which must not end its run or its pause. */
  readonly #empty = new BoundedMap<string, Queue>(MAX_EMPTY_QUEUES)

  enter(id: string, now: number): Queue {
    let queue = this.#inUse.get(id) ?? this.#empty.get(id)
    if (queue === undefined || (queue.callers === 0 && now - queue.lastLeftAt >= PAUSE_MILLIS)) queue = new Queue()
    this.#empty.delete(id)
    this.#inUse.set(id, queue)
    if (++queue.callers > 1) queue.isContended = true
    return queue
  }

  leave(id: string, queue: Queue, now: number): void {
    queue.lastLeftAt = now
    if (--queue.callers > 0) return
    this.#inUse.delete(id)
    if (queue.isContended) this.#empty.set(id, queue)
  }
}

/** The key is the client's `PendingWork`, an object that all of its views and namespaces share. */
const queuesByClient = new WeakMap<Keyspace["pendingWork"], Queues>()

export class Waiter {
  readonly #now: () => number
  readonly #queues: Queues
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
    this.#queues = (isShared ? queuesByClient.get(keyspace.pendingWork) : undefined) ?? new Queues()
    if (isShared) queuesByClient.set(keyspace.pendingWork, this.#queues)
    this.#queue = this.#queues.enter(this.#id, this.#now())
    this.#tryAt = this.#queue.waiters.size === 0 ? -Infinity : Infinity
    this.#queue.waiters.add(this)
  }

  /**
   * Runs `take` until it returns true. Even a waiter that is not first tries once when `maxWait` runs out, or at the end
   * of the pause in which it does.
   */
  tryUntilTaken<E>(take: Effect.Effect<boolean, E>, maxWaitMillis: number): Effect.Effect<boolean, E> {
    return Effect.gen({ self: this }, function* () {
      const deadline = this.#now() + maxWaitMillis
      const queue = this.#queue
      const millisToWait = (): number =>
        (queue.pausedUntil === Infinity ? deadline : Math.max(Math.min(this.#tryAt, deadline), queue.pausedUntil)) -
        this.#now()
      for (let interval = FIRST_POLL_MILLIS; ; interval = Math.min(2 * interval, MAX_POLL_MILLIS)) {
        for (let left = millisToWait(); left > 0; left = millisToWait()) {
          this.#rescheduled.closeUnsafe()
          yield* Effect.timeoutOption(this.#rescheduled.await, Math.ceil(left))
          // Each waiter wakes the next synchronously, so a long queue would overflow the stack.
          yield* Effect.yieldNow
        }
        // Another caller of this client still holds the lock.
        if (queue.pausedUntil === Infinity) return false
        this.#tryAt = Infinity
        if (yield* take) {
          queue.isContended = queue.callers > 1
          // The release will wake the next waiter. Until then it polls only in case the lock is lost.
          this.#stopWaiting(MAX_POLL_MILLIS)
          return true
        }
        if (this.#now() >= deadline) return false
        const jittered = interval * (0.5 + (yield* Random.next) / 2)
        // A release during the try may have set the time already.
        if (this.#tryAt === Infinity) this.#tryAt = this.#now() + jittered
      }
    })
  }

  /** Called once, before any command of the release is sent. */
  beforeRelease(): void {
    const queue = this.#queue
    if (queue.waiters.has(this) || !queue.isContended) return
    const now = this.#now()
    if (queue.handovers++ === 0) queue.handoversSince = now
    if (queue.handovers <= HANDOVERS_BEFORE_PAUSE || now - queue.handoversSince < MILLIS_BEFORE_PAUSE) return
    queue.handovers = 0
    queue.pausedUntil = Infinity
  }

  /** Called once. A caller that is still among the waiters has given up, and any other has released the lock. */
  leave(): void {
    const queue = this.#queue
    const now = this.#now()
    this.#queues.leave(this.#id, queue, now)
    if (queue.waiters.has(this)) return this.#stopWaiting(0)
    if (queue.pausedUntil === Infinity) queue.pausedUntil = now + PAUSE_MILLIS
    this.#scheduleFirst(0)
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
