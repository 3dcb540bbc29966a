import { Backend, BaseClient, Twemcache } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { Context, Effect, Fiber, Layer, Logger } from "effect"
import { dice, range } from "../../../core/test/support/dice.ts"
import { type Fault, type FaultTarget, holdFault, startRun } from "../support/faults.ts"
import { type ServerProcess, startMemcached } from "../support/processes.ts"
import { startProxy } from "../support/proxy.ts"
import { callOnce, canBatch, Key, type Mix, mixes, type Process } from "./calls.ts"
import { excerpt, isCallInDoubt } from "./history.ts"
import { linearize } from "./search.ts"

const PROTOCOLS = ["meta", "meta", "text", "binary"] as const
const CALLERS_EACH = 4
const KEYS_AT_ONCE = 3
const TIMEOUT_MILLIS = 100
const PHASE_MILLIS = 300

// The search grows with a history's length, and much faster with its calls in doubt. So a key is soon replaced.
const MAX_ENTRIES = 60
const MAX_IN_DOUBT = 5

const FAULT_LIMITS = { holdMillis: 2 * TIMEOUT_MILLIS, delayMillis: 2 * TIMEOUT_MILLIS, pieceBytes: 20 }
// There is no restart among them: it loses every item, and hands out old tokens again.
const FAULTS: ReadonlyArray<Fault> = [
  "cut",
  "cut inside a reply",
  "lag",
  "lag",
  "delay",
  "split",
  "partition",
  "partition",
  "swallow requests",
  "swallow replies"
]

export interface Options {
  /** It decides the calls and the faults. Their timing is the machine's, so no two runs are quite the same. */
  readonly seed: number
  readonly millis: number
  /** On a busy machine the run goes on past `millis`, until so many calls are answered. */
  readonly leastAnswered?: number
  /** Leaves out the clients on text and binary, whose loads have no leases. */
  readonly isMetaOnly?: boolean
  readonly mixes?: ReadonlyArray<Mix>
  /** Wraps each client's backend. */
  readonly filter?: (backend: Backend.Service) => Backend.Service
}

const breakOnce = Effect.fnUntraced(function* (target: FaultTarget, chance: ReturnType<typeof dice>) {
  yield* Effect.sleep(chance.below(300))
  yield* holdFault(chance.pick(FAULTS), target, chance, FAULT_LIMITS)
})

const owned = <A extends { stop(): Promise<void> }>(start: () => Promise<A>) =>
  Effect.acquireRelease(Effect.promise(start), (resource) => Effect.promise(resource.stop))

const startProcess = Effect.fnUntraced(function* (server: ServerProcess, index: number, { filter }: Options) {
  const protocol = PROTOCOLS[index]!
  const proxy = yield* owned(() => startProxy(server.port))
  proxy.state.isRecording = false
  const bare = yield* NodeMemcached.make({
    servers: proxy.address,
    protocol,
    timeout: TIMEOUT_MILLIS,
    failureThreshold: 10
  })
  // One process has a filter that changes nothing, as the client shares less behind a user's own backend.
  const backend: Backend.Service =
    filter?.(bare) ?? (index === 1 ? { execute: (command) => bare.execute(command) } : bare)
  const versions = yield* Layer.build(
    Layer.provide(Layer.fresh(Twemcache.layer), Layer.succeed(Backend.Backend, backend))
  )
  const process: Process = {
    name: `${protocol}${index}`,
    hasLeases: protocol === "meta",
    base: (yield* BaseClient.make(backend)).withStrings,
    twemcache: Context.get(versions, Twemcache.Twemcache).withStrings
  }
  return { process, proxy }
})

/**
 * Clients on every protocol, each behind a fault proxy, call a few keys of one real server. The run ends early at the
 * first history that is not linearizable, and gives it as `violation`.
 */
export const checkHistories = (options: Options) => {
  const { leastAnswered = 0, millis, seed } = options
  const report = {
    histories: 0,
    undecided: 0,
    answered: 0,
    inDoubt: 0,
    failed: 0,
    violation: undefined as string | undefined
  }

  // Among a few dozen histories, two or three undecided ones by chance would be over a tenth.
  const isSampleTooSmall = (): boolean =>
    report.answered < leastAnswered || (leastAnswered > 0 && report.histories < 20 * report.undecided)

  const judge = ({ history, mix, name }: Key): void => {
    const verdict = linearize(history)
    report.histories++
    for (const { call, outcome } of history)
      if (!("load" in call)) report["answer" in outcome ? "answered" : "doubt" in outcome ? "inDoubt" : "failed"]++
    if (verdict._tag === "Undecided") report.undecided++
    if (verdict._tag === "Impossible")
      report.violation ??= `No order explains the marked call (seed ${seed}, ${name}, ${mix}):\n${excerpt(history, verdict.culprit)}`
  }

  const chosen = options.mixes ?? (Object.keys(mixes) as Array<Mix>)
  let made = 0
  const newKey = (): Key => new Key(`key:${made}`, chosen[made++ % chosen.length]!)
  const keys = range(KEYS_AT_ONCE).map(newKey)
  const isFull = ({ history }: Key): boolean =>
    history.length >= MAX_ENTRIES || history.filter(isCallInDoubt).length >= MAX_IN_DOUBT

  const lastReads: Array<Fiber.Fiber<void>> = []

  /** A write that timed out may arrive long after the key's other calls. Further reads by its process show that. */
  const readAndJudge = Effect.fnUntraced(function* (key: Key, chance: ReturnType<typeof dice>) {
    const timedOut = key.history.find(({ outcome }) => "doubt" in outcome && outcome.doubt === "Timeout")
    for (const _ of range(timedOut === undefined ? 0 : 6)) {
      yield* callOnce(timedOut!.actor as Process, key, [], chance, "get")
      yield* Effect.sleep(TIMEOUT_MILLIS / 2)
    }
    judge(key)
  })

  const caller = Effect.fnUntraced(function* (process: Process, id: number, run: ReturnType<typeof startRun>) {
    const chance = dice(seed * 1000 + id)
    while (run.isRunning() && report.violation === undefined) {
      // Busy phases find races between commands. In quiet ones few calls overlap, so fewer orders can explain a stale
      // answer.
      const isQuietPhase = Math.floor((run.endsAt - performance.now()) / PHASE_MILLIS) % 3 !== 0
      if (isQuietPhase) yield* Effect.sleep(chance.below(15))
      const key = keys[isQuietPhase ? 0 : chance.below(keys.length)]!
      const others = keys.filter((other) => other !== key && canBatch(key, other))
      for (const each of [key, ...others]) each.callers++
      yield* callOnce(process, key, others, chance)
      for (const each of [key, ...others]) {
        each.callers--
        if (keys.includes(each) && isFull(each)) keys[keys.indexOf(each)] = newKey()
        if (!keys.includes(each) && each.callers === 0)
          lastReads.push(yield* Effect.forkDetach(readAndJudge(each, chance)))
      }
    }
  })

  return Effect.gen(function* () {
    const server = yield* owned(() => startMemcached())
    const protocols = PROTOCOLS.filter((protocol) => protocol === "meta" || options.isMetaOnly !== true)
    const started = yield* Effect.forEach(protocols, (_, index) => startProcess(server, index, options))
    for (const [index, { proxy }] of started.entries())
      yield* Effect.forkScoped(Effect.forever(breakOnce({ proxy }, dice(seed * 100 + index))))
    const run = startRun(millis, isSampleTooSmall)
    const callers = range(started.length * CALLERS_EACH).map((id) =>
      caller(started[id % started.length]!.process, id, run)
    )
    yield* Effect.all(callers, { concurrency: "unbounded" })
    yield* Fiber.joinAll(lastReads)
    keys.forEach(judge)
    return report
  }).pipe(Effect.scoped, Effect.provide(Logger.layer([])), Effect.runPromise)
}
