/** Waiting for the loads of other processes. All callers that wait for one lease share its deadline and its polling. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import { attempt, type Path } from "../backend/path.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { sleepKeepingProcessAlive } from "../support/time.ts"
import type { Miss } from "./load.ts"

const SHORTEST_POLL_MILLIS = 5
const LONGEST_POLL_MILLIS = 100

/** Forgetting a lease costs its next caller one more `maxWait`. */
const MOST_REMEMBERED = 20_000

interface Wait {
  readonly firstSeenAt: number
  woken: Deferred.Deferred<void>
  waiters: number
  polling: Fiber<void> | undefined
}

const leaseIdOf = ({ storedKey, token }: Miss): string => `${token} ${storedKey}`

/** Ends when the lease is gone or the cache fails. Each pause is half the time so far, which bounds what is lost. */
const poll = Effect.fnUntraced(function* (path: Path, { storedKey, token }: Miss) {
  for (let waited = 0; ;) {
    const pause = Math.min(Math.max(waited / 2, SHORTEST_POLL_MILLIS), LONGEST_POLL_MILLIS)
    yield* sleepKeepingProcessAlive(pause)
    waited += pause
    const read = yield* attempt(path, { _tag: "Gets", key: storedKey! })
    if (read._tag !== "Miss" || read.placeholder !== token) return
  }
})

/** Callers that come afterwards wait anew. */
const wakeAll = (wait: Wait): void => {
  const { woken } = wait
  wait.woken = Deferred.makeUnsafe()
  Deferred.doneUnsafe(woken, Effect.void)
}

export class LeaseWaits {
  readonly #root: Path
  readonly #waits = new BoundedMap<string, Wait>(MOST_REMEMBERED)

  constructor(root: Path) {
    this.#root = root
  }

  /** It is remembered after its callers have left, or those with a short timeout would all wait in vain. */
  firstSeenAt(miss: Miss, now: number): number {
    return this.#waitFor(miss, now).firstSeenAt
  }

  /** Ends at the time `until`, when the lease is gone, or at any `wake` that comes after this is called. */
  untilEnded(miss: Miss, now: number, until: number): Effect.Effect<void> {
    const wait = this.#waitFor(miss, now)
    const { woken } = wait
    const enter = Effect.withFiber(({ context }) => {
      wait.waiters++
      if (wait.polling === undefined || wait.polling.pollUnsafe() !== undefined) {
        wait.polling = Effect.runForkWith(context)(poll(this.#root, miss))
        wait.polling.addObserver((exit) => Exit.hasInterrupts(exit) || wakeAll(wait))
      }
      return Effect.void
    })
    const leave = Effect.sync(() => {
      if (--wait.waiters > 0) return
      wait.polling?.interruptUnsafe()
      wait.polling = undefined
    })
    const ended = Effect.raceFirst(Deferred.await(woken), Effect.sleep(until - now))
    return Effect.acquireUseRelease(
      enter,
      () => ended,
      () => leave
    )
  }

  /** This client has begun a load under the lease, which those who wait for it can share. */
  wake(miss: Miss): void {
    const wait = this.#waits.isEmpty ? undefined : this.#waits.get(leaseIdOf(miss))
    if (wait !== undefined) wakeAll(wait)
  }

  #waitFor(miss: Miss, now: number): Wait {
    const id = leaseIdOf(miss)
    const wait = this.#waits.get(id) ?? {
      firstSeenAt: now,
      woken: Deferred.makeUnsafe(),
      waiters: 0,
      polling: undefined
    }
    this.#waits.set(id, wait)
    return wait
  }
}
