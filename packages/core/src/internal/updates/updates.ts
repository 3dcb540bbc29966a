/**
 * Read, change, compare and set. A client lines up its own updates of each key, so that only other processes can make
 * a CAS fail, and pure changes that wait together share one read and one write.
 *
 * - A round belongs to the client. It goes on while anyone waits, and stops when nobody does.
 * - Callers share only on a path where a key names one item. Behind a user's `Backend` they take turns.
 * - Nobody is answered from a read that began before their call, unless a write has shown that it still held.
 * - Each step runs in its caller's fiber, on a value of its own, with its own retries. One that fails leaves no trace.
 */
import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { MemcachedError } from "../../MemcachedError.ts"
import { idOf, type Space } from "../backend/space.ts"
import { compareAndSet, type Current, type Decision, type Retry } from "./attempt.ts"
import { Member, type PureStep, runStep } from "./member.ts"
import { KeyQueue, type Turn } from "./queue.ts"

type Place = Pick<Space, "name" | "path" | "work">

export class Updates {
  readonly #queues = new Map<string, KeyQueue>()

  /** The number of keys with updates under way. */
  get size(): number {
    return this.#queues.size
  }

  share<B>(place: Place, key: string, retry: Retry, step: PureStep<B>): Effect.Effect<B, MemcachedError> {
    if (place.path.isOpaque) {
      const alone = (current: Current | undefined) =>
        Effect.flatMap(Clock.currentTimeMillis, (now) => runStep(step, current, now))
      return this.takeTurn(place, key, retry, alone)
    }
    return Effect.withFiber((fiber) => {
      const member = new Member(fiber.context, retry, step)
      let queue: KeyQueue | undefined
      let endWork: (() => void) | undefined
      const answer = member.wait(() => {
        endWork = place.work.begin()
        queue = this.#queueOf(place, key)
        queue.add(member)
      })
      return Effect.onExitPrimitive(answer as Effect.Effect<B, MemcachedError>, (exit) => {
        queue?.remove(member, Exit.hasInterrupts(exit))
        member.leave()
        return void endWork?.()
      })
    })
  }

  /** For a step that may do anything. All of it runs in its caller's fiber, when its turn comes. */
  takeTurn<B, E, R>(
    place: Place,
    key: string,
    retry: Retry,
    step: (current: Current | undefined) => Effect.Effect<Decision<B>, E, R>
  ): Effect.Effect<B, E | MemcachedError, R> {
    const inTurn = Effect.acquireUseRelease(
      Effect.withFiber(({ context }) => {
        const turn: Turn = { _tag: "Turn", context, granted: Deferred.makeUnsafe(), finished: Deferred.makeUnsafe() }
        const queue = this.#queueOf(place, key)
        queue.add(turn)
        return Effect.succeed({ queue, turn })
      }),
      ({ turn }) => Effect.andThen(Deferred.await(turn.granted), compareAndSet(place.path, key, retry, step)),
      ({ queue, turn }) => {
        queue.remove(turn, false)
        return Deferred.done(turn.finished, Exit.void)
      }
    )
    return place.work.track(inTurn)
  }

  #queueOf(place: Place, key: string): KeyQueue {
    const id = idOf(place, key)
    const known = this.#queues.get(id)
    if (known !== undefined) return known
    const queue: KeyQueue = new KeyQueue(
      place.path,
      key,
      () => this.#queues.get(id) === queue && this.#queues.delete(id)
    )
    this.#queues.set(id, queue)
    return queue
  }
}
