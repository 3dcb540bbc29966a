/**
 * Read-modify-write by CAS. A client queues its own updates of each key, so that they do not make each other's CAS
 * fail. An update's **step** is the function that computes the new item. Queued updates with synchronous steps are
 * combined into one read and one write. The rules:
 *
 * - A combined write belongs to the client. It continues while any caller waits, and stops when none does.
 * - Behind a user's `Backend` one key may name many items, so there every update is exclusive: it runs by itself.
 * - No caller is answered from a read sent before its call, unless a successful CAS proves that the read was current.
 * - Each step runs in its caller's fiber, with its own retries. A step that fails changes nothing.
 *
 * `updateQueue.ts` has the states of a key's updates, and says who waits for whom. `combinedWrite.ts` runs several
 * updates, and `waitingUpdate.ts` is the caller of one. `attempt.ts` has the commands and the retries, and `values.ts`
 * the encoding. The users are `methods.ts` (`update` and `modify`), `changeAtomically.ts` (other folders) and
 * `versioning.ts` (upserts).
 */
import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.ts"
import { idOf, type Keyspace } from "../backend/keyspace.ts"
import { PendingMap } from "../support/pendingMap.ts"
import { clockMillis } from "../support/time.ts"
import { compareAndSet, type Current, type Decision, type UpdateSettings } from "./attempt.ts"
import { type ExclusiveUpdate, UpdateQueue } from "./updateQueue.ts"
import { runStep, type Step, WaitingUpdate } from "./waitingUpdate.ts"

type UpdateKeyspace = Pick<Keyspace, "name" | "path" | "pendingWork">

export class Updates {
  readonly #queues = new PendingMap<string, UpdateQueue>()

  /** The number of keys with updates in progress. */
  get size(): number {
    return this.#queues.size
  }

  /** Runs a synchronous step, sharing a read and a write with the key's other queued updates. */
  combine<B>(
    keyspace: UpdateKeyspace,
    key: string,
    settings: UpdateSettings,
    step: Step<B>
  ): Effect.Effect<B, MemcachedError> {
    if (keyspace.path.isOpaque) {
      return this.runExclusively(keyspace, key, settings, (current) =>
        Effect.flatMap(Clock.currentTimeMillis, (now) => runStep(step, current, now))
      )
    }
    return Effect.withFiber((fiber) => {
      const update = new WaitingUpdate(fiber, settings, step)
      let queue: UpdateQueue | undefined
      let endWork: (() => void) | undefined
      const answer = update.wait(() => {
        endWork = keyspace.pendingWork.begin()
        queue = this.#queueOf(keyspace, key)
        queue.add(update)
      })
      return Effect.onExitPrimitive(answer as Effect.Effect<B, MemcachedError>, () => {
        queue?.onCallEnded(update)
        update.endStep(undefined)
        return void endWork?.()
      })
    })
  }

  /** Runs a step that is an Effect. The caller makes its own reads and writes, while the key's other updates wait. */
  runExclusively<B, E, R>(
    keyspace: UpdateKeyspace,
    key: string,
    settings: UpdateSettings,
    step: (current: Current | undefined) => Effect.Effect<Decision<B>, E, R>
  ): Effect.Effect<B, E | MemcachedError, R> {
    const queued = Effect.acquireUseRelease(
      Effect.withFiber((fiber) => {
        const calledAt = clockMillis(fiber)
        const granted = Deferred.makeUnsafe<void>()
        const update: ExclusiveUpdate = {
          _tag: "Exclusive",
          context: fiber.context,
          granted,
          state: { _tag: "Outside" }
        }
        const queue = this.#queueOf(keyspace, key)
        queue.add(update)
        return Effect.succeed({ calledAt, queue, update })
      }),
      ({ calledAt, update }) =>
        Effect.andThen(Deferred.await(update.granted), compareAndSet(keyspace.path, key, settings, calledAt, step)),
      ({ queue, update }) => Effect.sync(() => queue.onCallEnded(update))
    )
    return keyspace.pendingWork.track(queued)
  }

  #queueOf(keyspace: UpdateKeyspace, key: string): UpdateQueue {
    const id = idOf(keyspace, key)
    const known = this.#queues.get(id)
    if (known !== undefined) return known
    const queue = new UpdateQueue(keyspace.path, key, () => this.#queues.delete(id))
    this.#queues.set(id, queue)
    return queue
  }
}
