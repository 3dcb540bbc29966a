/** Waiting for the loads of other processes. All callers that wait for one lease share its deadline and its polling. */
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import { attempt, type Path } from "../backend/path.ts"
import * as Placeholders from "../backend/placeholders.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { sleepKeepingProcessAlive } from "../support/time.ts"
import type { KeyMiss } from "./load.ts"

const MIN_POLL_MILLIS = 5
const MAX_POLL_MILLIS = 100

/** If a lease is forgotten, its next caller waits a full `maxWait` again. */
const MAX_REMEMBERED = 20_000

interface Wait {
  readonly firstSeenAt: number
  woken: Deferred.Deferred<void>
  waiters: number
  poller: Fiber<void> | undefined
}

const leaseIdOf = ({ storedKey, token }: KeyMiss): string => `${token} ${storedKey}`

/** Ends when the lease is gone or the cache fails. Each pause is half the time so far, which bounds the added delay. */
const poll = Effect.fnUntraced(function* (path: Path, { storedKey, token }: KeyMiss) {
  for (let waited = 0; ;) {
    const pause = Math.min(Math.max(waited / 2, MIN_POLL_MILLIS), MAX_POLL_MILLIS)
    yield* sleepKeepingProcessAlive(pause)
    waited += pause
    const read = yield* attempt(path, { _tag: "Gets", key: storedKey! })
    if (read._tag !== "Miss" || Placeholders.leaseToken(read) !== token) return
  }
})

/** Wakes the current waiters. Later ones wait for the next wake. */
const wakeAll = (wait: Wait): void => {
  const { woken } = wait
  wait.woken = Deferred.makeUnsafe()
  Deferred.doneUnsafe(woken, Effect.void)
}

export class LeaseWaits {
  readonly #root: Path
  readonly #waits = new BoundedMap<string, Wait>(MAX_REMEMBERED)

  constructor(root: Path) {
    this.#root = root
  }

  /**
   * Returns when this client first saw the lease. That is remembered after its waiters have left, or callers with a short
   * timeout would never reach `maxWait`.
   */
  noteSeen(miss: KeyMiss, now: number): number {
    return this.#waitFor(miss, now).firstSeenAt
  }

  /** Ends at the time `until`, when the lease is gone, or at any `wake` that comes after this is called. */
  untilEnded(miss: KeyMiss, now: number, until: number): Effect.Effect<void> {
    const wait = this.#waitFor(miss, now)
    const { woken } = wait
    const enter = Effect.withFiber(({ context }) => {
      wait.waiters++
      if (wait.poller === undefined || wait.poller.pollUnsafe() !== undefined) {
        wait.poller = Effect.runForkWith(context)(poll(this.#root, miss))
        wait.poller.addObserver((exit) => Exit.hasInterrupts(exit) || wakeAll(wait))
      }
      return Effect.void
    })
    const leave = Effect.sync(() => {
      if (--wait.waiters > 0) return
      wait.poller?.interruptUnsafe()
      wait.poller = undefined
    })
    const ended = () => Effect.raceFirst(Deferred.await(woken), Effect.sleep(until - now))
    return Effect.acquireUseRelease(enter, ended, () => leave)
  }

  /** Called when this client starts a load under the lease, so that the lease's waiters can share that load. */
  wake(miss: KeyMiss): void {
    const wait = this.#waits.isEmpty ? undefined : this.#waits.get(leaseIdOf(miss))
    if (wait !== undefined) wakeAll(wait)
  }

  #waitFor(miss: KeyMiss, now: number): Wait {
    const id = leaseIdOf(miss)
    const known = this.#waits.get(id)
    const wait = known ?? { firstSeenAt: now, woken: Deferred.makeUnsafe(), waiters: 0, poller: undefined }
    this.#waits.set(id, wait)
    return wait
  }
}
