import * as Clock from "effect/Clock"
import type { Context } from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import * as Option from "effect/Option"
import type { MemcachedError } from "../../MemcachedError.ts"
import { type Path } from "../backend/path.ts"
import type { Draft } from "../formats/values.ts"
import * as Utf8 from "../support/utf8.ts"
import { compareAndSet, type Current, type Decision, type Retry } from "./loop.ts"

/** CAS keeps the item safe without the queue, so a slow or nested `modify` need not hold up the others for longer. */
const LONGEST_TURN_MILLIS = 1000

/** Keeps one round of functions from holding the event loop. */
const LARGEST_GROUP = 1000

type Step<B> = (current: Current | undefined) => Decision<B> | MemcachedError

interface Pure {
  readonly _tag: "Pure"
  readonly context: Context<never>
  readonly step: Step<unknown>
  readonly retry: Retry
  readonly resume: (exit: Exit.Exit<unknown, MemcachedError>) => void
  isAbandoned: boolean
}

interface Turn {
  readonly _tag: "Turn"
  readonly context: Context<never>
  readonly granted: Deferred.Deferred<void>
  readonly finished: Deferred.Deferred<void>
}

interface Queue {
  readonly waiting: Set<Pure | Turn>
  /** The pure entries that the running round stands for. */
  group: Array<Pure>
  round: Fiber<void> | undefined
}

type Outcomes = ReadonlyArray<Exit.Exit<unknown, MemcachedError>>

const isExpired = ({ lifetime }: Draft, now: number): boolean =>
  lifetime._tag === "For" ? lifetime.millis <= 0 : lifetime._tag === "Until" && lifetime.epochMillis <= now

/** Applies each function to what the one before it left. One that fails leaves no trace. */
const fold = (group: ReadonlyArray<Pure>, read: Current | undefined, now: number): Decision<Outcomes> => {
  let next: Decision<unknown>["next"] = "keep"
  const result = group.map((entry) => {
    if (entry.isAbandoned) return Exit.void
    const item = next === "keep" ? read : next === "remove" || isExpired(next, now) ? undefined : next
    // A copy, as the function may change its argument and then throw.
    const current = item && {
      ...item,
      value: typeof item.value === "string" ? Utf8.toBytes(item.value) : item.value.slice()
    }
    try {
      const decision = entry.step(current)
      if ("_tag" in decision) return Exit.fail(decision)
      if (decision.next !== "keep") next = decision.next
      return Exit.succeed(decision.result)
    } catch (defect) {
      return Exit.die(defect)
    }
  })
  return { result, next }
}

/** Lines up one process's updates of each key, so that only other processes can make a CAS fail. */
export class Updates {
  readonly #path: Path
  readonly #queues = new Map<string, Queue>()

  constructor(path: Path) {
    this.#path = path
  }

  /** The number of keys with updates under way. */
  get size(): number {
    return this.#queues.size
  }

  /** For a synchronous step. Neighbours in the line share one read and one write. */
  apply<B>(key: string, retry: Retry, step: Step<B>): Effect.Effect<B, MemcachedError> {
    return Effect.contextWith((context: Context<never>) =>
      Effect.callback<B, MemcachedError>((resume) => {
        const entry: Pure = { _tag: "Pure", context, step, retry, resume: resume as Pure["resume"], isAbandoned: false }
        const queue = this.#enqueue(key, entry)
        return Effect.sync(() => {
          entry.isAbandoned = true
          if (queue.waiting.delete(entry)) return
          if (queue.group.length > 0 && queue.group.every((each) => each.isAbandoned)) queue.round?.interruptUnsafe()
        })
      })
    )
  }

  /** For a step that is an Effect. It runs in its caller's fiber, when its turn comes. */
  run<B, E, R>(
    key: string,
    retry: Retry,
    step: (current: Current | undefined) => Effect.Effect<Decision<B>, E, R>
  ): Effect.Effect<B, E | MemcachedError, R> {
    return Effect.acquireUseRelease(
      Effect.contextWith((context: Context<never>) => {
        const turn: Turn = { _tag: "Turn", context, granted: Deferred.makeUnsafe(), finished: Deferred.makeUnsafe() }
        return Effect.succeed({ turn, queue: this.#enqueue(key, turn) })
      }),
      ({ turn }) => Effect.andThen(Deferred.await(turn.granted), compareAndSet(this.#path, key, retry, step)),
      ({ queue, turn }) => {
        queue.waiting.delete(turn)
        return Deferred.done(turn.finished, Exit.void)
      }
    )
  }

  #enqueue(key: string, entry: Pure | Turn): Queue {
    const known = this.#queues.get(key)
    const queue = known ?? { waiting: new Set(), group: [], round: undefined }
    queue.waiting.add(entry)
    if (known === undefined) {
      this.#queues.set(key, queue)
      this.#startRound(key, queue)
    }
    return queue
  }

  /** A round has a fiber of its own, so that interrupting one caller leaves the others' write alone. */
  #startRound(key: string, queue: Queue): void {
    const [first] = queue.waiting
    if (first === undefined) return void this.#queues.delete(key)
    queue.waiting.delete(first)
    queue.group = first._tag === "Pure" ? [first] : []
    const round =
      first._tag === "Pure"
        ? this.#runGroup(key, queue, first.retry)
        : Effect.andThen(
            Deferred.done(first.granted, Exit.void),
            Effect.timeoutOption(Deferred.await(first.finished), LONGEST_TURN_MILLIS)
          )
    queue.round = Effect.runForkWith(first.context)(Effect.asVoid(round))
    // In a later turn, as rounds that need no I/O would otherwise never let the event loop go on.
    const { currentDispatcher } = queue.round
    queue.round.addObserver(() =>
      queue.waiting.size === 0
        ? this.#queues.delete(key)
        : currentDispatcher.scheduleTask(() => this.#startRound(key, queue), 0)
    )
  }

  #runGroup(key: string, queue: Queue, retry: Retry): Effect.Effect<void> {
    const { group } = queue
    let isOpen = true
    // Those who came during the first read join in. Later ones wait, so that each has all the attempts of its schedule.
    const close = (): void => {
      for (const entry of isOpen ? queue.waiting : []) {
        if (entry._tag !== "Pure" || entry.retry !== retry || group.length >= LARGEST_GROUP) break
        queue.waiting.delete(entry)
        group.push(entry)
      }
      isOpen = false
    }
    const commit = (entries: ReadonlyArray<Pure>): Effect.Effect<void> =>
      compareAndSet(this.#path, key, retry, (current) => {
        close()
        return Effect.map(Clock.currentTimeMillis, (now) => fold(entries, current, now))
      }).pipe(
        Effect.exit,
        Effect.flatMap((exit) => {
          close()
          // Only the last value was sent, so each must try alone to find whose is at fault.
          if (entries.length > 1 && isRefusedInput(exit))
            return Effect.forEach(entries, (entry) => commit([entry]), { discard: true })
          entries.forEach((entry, index) => entry.resume(Exit.isSuccess(exit) ? exit.value[index]! : exit))
          return Effect.void
        })
      )
    return commit(group)
  }
}

const isRefusedInput = (exit: Exit.Exit<unknown, MemcachedError>): boolean =>
  Option.exists(Exit.findErrorOption(exit), (error) => ["ValueTooLarge", "InvalidArgument"].includes(error.reason._tag))
