import type { Address } from "@effect-memcached/core/Cluster"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import * as Queue from "effect/Queue"
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import { type Entry, label } from "../servers/entry.ts"
import { type Lookup, MAX_LOOKUP_MILLIS } from "./lookup.ts"
import { query } from "./records.ts"

type List = ReadonlyArray<Entry>
type OnServers = (servers: ReadonlyArray<Address>) => void
type StartPoll = (entry: Entry, onChange: OnServers) => Fiber<unknown>

const INTERVAL = "10 seconds"

/** Used until the first answer, because no call can succeed without servers. */
const STARTUP_INTERVAL = "1 second"

/** Queries one entry until interrupted, and reports each change. A failure is logged once and changes nothing. */
const poll = Effect.fnUntraced(function* (
  entry: Entry,
  lookup: Lookup,
  onChange: (servers: ReadonlyArray<Address>) => void
): Effect.fn.Return<never> {
  const ask = query(entry, lookup).pipe(
    Effect.timeoutOrElse({ duration: MAX_LOOKUP_MILLIS, orElse: () => Effect.fail(new Error("no answer came")) }),
    Effect.result
  )
  let servers: ReadonlyArray<Address> | undefined
  let lastProblem: string | undefined
  while (true) {
    const answer = yield* ask
    const problem = Result.isFailure(answer) ? answer.failure.message : undefined
    if (problem !== undefined && problem !== lastProblem) {
      const outcome = servers === undefined ? "has no servers yet" : "keeps the last servers"
      yield* Effect.logWarning(`memcached ${outcome} for ${label(entry)}: ${problem}.`)
    }
    lastProblem = problem
    if (Result.isSuccess(answer) && !Equal.equals(answer.success, servers)) onChange((servers = answer.success))
    yield* Effect.sleep(servers === undefined ? STARTUP_INTERVAL : INTERVAL)
  }
})

/** Polls the DNS entries of a server list, and publishes the list with each one replaced by its servers. */
class Expansion {
  readonly #polls = new Map<string, Fiber<unknown>>()
  readonly #answers = new Map<string, ReadonlyArray<Address>>()
  readonly #startPoll: StartPoll
  readonly #publish: OnServers
  #inUse: List = []
  /** The newest list. It replaces `#inUse` once all its names have resolved, as a partial list would misplace keys. */
  #latest: List = []

  constructor(startPoll: StartPoll, publish: OnServers) {
    this.#startPoll = startPoll
    this.#publish = publish
  }

  get isPolling(): boolean {
    return this.#polls.size > 0
  }

  update(list: List): void {
    // The cluster keeps its last list when given an empty one, so that list's names must stay polled.
    if (list.length === 0) return this.#publish([])
    this.#latest = list
    this.#refresh()
    for (const entry of list) {
      const key = label(entry)
      if (entry.records === undefined || this.#polls.has(key)) continue
      const onChange = (servers: ReadonlyArray<Address>): void => {
        this.#answers.set(key, servers)
        this.#refresh()
      }
      this.#polls.set(key, this.#startPoll(entry, onChange))
    }
  }

  #serversOf(entry: Entry): ReadonlyArray<Address> | undefined {
    if (entry.records === undefined) return [entry]
    return this.#answers.get(label(entry))?.map((server) => ({ ...server, weight: entry.weight }))
  }

  #refresh(): void {
    if (this.#latest.every((entry) => this.#serversOf(entry) !== undefined)) this.#inUse = this.#latest
    const needed = new Set([...this.#inUse, ...this.#latest].map(label))
    for (const [key, fiber] of this.#polls) {
      if (needed.has(key)) continue
      fiber.interruptUnsafe()
      this.#polls.delete(key)
      this.#answers.delete(key)
    }
    if (this.#inUse.length > 0) this.#publish(this.#inUse.flatMap((entry) => this.#serversOf(entry)!))
  }
}

/** Replaces the `dns+` and `dnssrv+` entries of each list by their servers, and emits it again when those change. */
export const expand = (
  lists: Stream.Stream<List, unknown>,
  lookup: Lookup
): Stream.Stream<ReadonlyArray<Address>, unknown> =>
  Stream.callback<ReadonlyArray<Address>, unknown>(
    Effect.fnUntraced(function* (queue) {
      const runFork = yield* FiberSet.makeRuntime()
      const expansion = new Expansion(
        (entry, onChange) => runFork(poll(entry, lookup, onChange)),
        (servers) => Queue.offerUnsafe(queue, servers)
      )
      const exit = yield* Effect.exit(Stream.runForEach(lists, (list) => Effect.sync(() => expansion.update(list))))
      // The last list stays in use after its source ends or fails, so the stream stays open while names are polled.
      if (!expansion.isPolling) yield* Exit.isFailure(exit) ? Queue.failCause(queue, exit.cause) : Queue.end(queue)
      else if (Exit.isFailure(exit) && !Cause.hasInterruptsOnly(exit.cause)) {
        const problem = String(Cause.squash(exit.cause))
        yield* Effect.logWarning(`memcached keeps its last server list. The source failed: ${problem}`)
      }
    }),
    // Each list replaces the last, so the oldest can be dropped if the cluster falls behind.
    { bufferSize: 64, strategy: "sliding" }
  )
