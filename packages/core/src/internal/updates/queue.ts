import type { Context } from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import type { Path } from "../backend/path.ts"
import { backgroundScheduler, sleepForOthers } from "../support/time.ts"
import type { Member } from "./member.ts"
import { runRound } from "./round.ts"

/** CAS keeps the item safe without the queue, so a slow or nested `modify` need not hold up the others for longer. */
const LONGEST_TURN_MILLIS = 1000

/** Bounds the time between a round's read and its write. */
const LARGEST_ROUND = 1000

/** A caller that makes its own attempts, while the others wait. */
export interface Turn {
  readonly _tag: "Turn"
  readonly context: Context<never>
  readonly granted: Deferred.Deferred<void>
  readonly finished: Deferred.Deferred<void>
}

const dispatcher = backgroundScheduler.makeDispatcher()

/** The callers that are updating one key, oldest first. One round or one turn runs at a time. */
export class KeyQueue {
  readonly #path: Path
  readonly #key: string
  readonly #onIdle: () => void
  readonly #waiting = new Set<Member | Turn>()
  #isBusy = false
  #round: Fiber<void> | undefined

  constructor(path: Path, key: string, onIdle: () => void) {
    this.#path = path
    this.#key = key
    this.#onIdle = onIdle
  }

  add(entry: Member | Turn): void {
    this.#waiting.add(entry)
    this.#advance()
  }

  remove(entry: Member | Turn, isInterrupted: boolean): void {
    this.#waiting.delete(entry)
    if (this.#waiting.size > 0) return
    // Not before: a round that lost its first callers is still the fastest way for the next.
    if (isInterrupted) this.#round?.interruptUnsafe()
    this.#advance()
  }

  /** Who shares a round that `first` has started: the members ahead of the next turn. */
  #membersWith(first: Member): ReadonlyArray<Member> {
    if (first.goesAlone) return [first]
    const members: Array<Member> = []
    for (const entry of this.#waiting) {
      if (entry._tag === "Turn" || members.length === LARGEST_ROUND) break
      if (!entry.hasLeft && !entry.goesAlone && entry.defeat === undefined) members.push(entry)
    }
    return members
  }

  readonly #advance = (): void => {
    if (this.#isBusy) return
    // From here on, since a caller that is answered may come back at once.
    this.#isBusy = true
    const first = this.#firstReady()
    if (first === undefined) {
      this.#isBusy = false
      return this.#waiting.size === 0 ? this.#onIdle() : undefined
    }
    const fiber = Effect.runForkWith(first.context)(first._tag === "Turn" ? this.#grant(first) : this.#share(first))
    this.#round = first._tag === "Turn" ? undefined : fiber
    const goOn = (): void => {
      this.#isBusy = false
      this.#round = undefined
      this.#advance()
    }
    if (fiber.pollUnsafe() === undefined) fiber.addObserver(goOn)
    else if (this.#waiting.size === 0) goOn()
    // Rounds that need no I/O would otherwise never let the event loop go on.
    else dispatcher.scheduleTask(goOn, 0)
  }

  /** Whoever is to go next. Those ahead of it that are defeated are told so. */
  #firstReady(): Member | Turn | undefined {
    for (const entry of this.#waiting) {
      if (entry._tag === "Turn") return entry
      if (entry.defeat !== undefined) entry.answer(entry.defeat)
      else if (!entry.hasLeft && !entry.isPausing) return entry
    }
    return undefined
  }

  #share(first: Member): Effect.Effect<void> {
    return Effect.map(
      runRound(this.#path, this.#key, () => this.#membersWith(first)),
      (losers) => {
        for (const member of losers) member.pause(this.#advance)
      }
    )
  }

  #grant(turn: Turn): Effect.Effect<void> {
    this.#waiting.delete(turn)
    return Effect.andThen(
      Deferred.done(turn.granted, Exit.void),
      Effect.raceFirst(Deferred.await(turn.finished), sleepForOthers(LONGEST_TURN_MILLIS))
    )
  }
}
