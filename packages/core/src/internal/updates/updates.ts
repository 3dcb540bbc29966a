/**
 * Read, change, compare and set. A client queues its own updates of each key, so that only other processes can make a
 * CAS fail. Updates with a synchronous step that wait together are combined into one read and one write.
 *
 * - A combined write belongs to the client. It goes on while any caller waits, and stops when none does.
 * - Behind a user's `Backend` one key may name many items, so there every update is exclusive: it runs by itself.
 * - Nobody is answered from a read that began before their call, unless a write has shown that it still held.
 * - Each step runs in its caller's fiber, with its own retries. One that fails leaves no trace.
 */
import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { MemcachedError } from "../../MemcachedError.ts"
import { idOf, type Keyspace } from "../backend/keyspace.ts"
import { PendingMap } from "../support/pendingMap.ts"
import { compareAndSet, type Current, type Decision, type UpdateSettings } from "./attempt.ts"
import { type ExclusiveUpdate, UpdateQueue } from "./updateQueue.ts"
import { runStep, type Step, WaitingUpdate } from "./waitingUpdate.ts"

type Keys = Pick<Keyspace, "name" | "path" | "pendingWork">

export class Updates {
  readonly #queues = new PendingMap<string, UpdateQueue>()

  /** The number of keys with updates under way. */
  get size(): number {
    return this.#queues.size
  }

  combine<B>(keyspace: Keys, key: string, settings: UpdateSettings, step: Step<B>): Effect.Effect<B, MemcachedError> {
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
      return Effect.onExitPrimitive(answer as Effect.Effect<B, MemcachedError>, (exit) => {
        queue?.remove(update, Exit.hasInterrupts(exit))
        update.leave()
        return void endWork?.()
      })
    })
  }

  /** For a step that may do anything. Its reads and writes are the caller's own, while the key's other updates wait. */
  runExclusively<B, E, R>(
    keyspace: Keys,
    key: string,
    settings: UpdateSettings,
    step: (current: Current | undefined) => Effect.Effect<Decision<B>, E, R>
  ): Effect.Effect<B, E | MemcachedError, R> {
    const queued = Effect.acquireUseRelease(
      Effect.withFiber(({ context }) => {
        const [granted, finished] = [Deferred.makeUnsafe<void>(), Deferred.makeUnsafe<void>()]
        const update: ExclusiveUpdate = { _tag: "Exclusive", context, granted, finished }
        const queue = this.#queueOf(keyspace, key)
        queue.add(update)
        return Effect.succeed({ queue, update })
      }),
      ({ update }) => Effect.andThen(Deferred.await(update.granted), compareAndSet(keyspace.path, key, settings, step)),
      ({ queue, update }) => {
        queue.remove(update, false)
        return Deferred.done(update.finished, Exit.void)
      }
    )
    return keyspace.pendingWork.track(queued)
  }

  #queueOf(keyspace: Keys, key: string): UpdateQueue {
    const id = idOf(keyspace, key)
    const known = this.#queues.get(id)
    if (known !== undefined) return known
    const queue: UpdateQueue = new UpdateQueue(
      keyspace.path,
      key,
      () => this.#queues.get(id) === queue && this.#queues.delete(id)
    )
    this.#queues.set(id, queue)
    return queue
  }
}
