/** Several clients cache a model database on real servers, through faults, evictions and a resize. */
import { BaseClient, MemcachedError, MemcachedMetrics, TaggedCache } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { Context, Effect, Exit, Logger, Metric, Option, Schema, Scope, Stream } from "effect"
import { dice, range } from "../../../core/test/support/dice.ts"
import { type Fault, holdFault } from "../support/faults.ts"
import { startMemcached } from "../support/processes.ts"
import { startProxy } from "../support/proxy.ts"
import { Model, type Told } from "./model.ts"

const PROCESSES = 3
const CALLERS_EACH = 4
const RECORDS = 40
const MAX_AGE_MILLIS = 100
const TIMEOUT_MILLIS = 150
/** A call may wait for a lease whose holder was cut off, and for several timeouts. */
const CALL_LIMIT = "20 seconds"
const FAULTS: ReadonlyArray<Fault> = [
  "partition",
  "partition",
  "swallow requests",
  "swallow replies",
  "freeze",
  "kill",
  "cut"
]
const LIMITS = { holdMillis: 900, delayMillis: 0, pieceBytes: 0 }

export interface Options {
  /** It decides the calls and the faults. Their timing is the machine's. */
  readonly seed: number
  /** Each is a period of faults, the delivery of what is pending, and a read of everything. Six include the resize. */
  readonly rounds: number
  readonly protocol: "meta" | "text" | "binary"
  readonly ejects?: boolean
  /** How long after the faults have healed an invalidation binds everybody, even if its client has not delivered it. */
  readonly deliveryMillis: number
  /** Makes every attempt but an invalidation's first fail, to show that the test notices. */
  readonly withoutDelivery?: boolean
}

const Value = Schema.Struct({ versions: Schema.Record(Schema.String, Schema.Int), loads: Schema.Array(Schema.Int) })
const KINDS = ["record", "namespaced record", "list", "page"] as const
type Kind = (typeof KINDS)[number]

const recordsOf = (kind: Kind, n: number) =>
  (kind === "list" ? [0, 1, 7] : [0]).map((step) => `r${(n + step) % RECORDS}`)

const owned = (start) => Effect.acquireRelease(Effect.promise(start), (resource: any) => Effect.promise(resource.stop))

const Invalidating = Context.Reference("Invalidating", { defaultValue: () => ({ hasReturned: false }) })

export const checkFreshness = (options: Options) => {
  const { deliveryMillis, ejects = false, protocol, rounds, seed, withoutDelivery = false } = options
  const model = new Model()
  const report = { invalidations: 0, pendingInvalidations: 0, localHits: 0, longestDeliveryMillis: 0 }
  /** The invalidations that their client may not have delivered yet. */
  const undelivered = new Set<Told>()
  let isOver = false
  let editsAll = false

  const startProcess = Effect.fnUntraced(function* (
    name: string,
    proxies: ReadonlyArray<any>,
    size: number,
    alsoSize?: number
  ) {
    const listOf = (count) => proxies.slice(0, count).map(({ port }, n) => ({ host: "127.0.0.1", port, name: `s${n}` }))
    const scope = yield* Scope.fork(yield* Effect.scope)
    const registry = Context.make(Metric.MetricRegistry, new Map())
    const client = yield* Effect.gen(function* () {
      const bare = yield* NodeMemcached.make({
        servers: listOf(size),
        alsoInvalidate: alsoSize && listOf(alsoSize),
        protocol,
        timeout: TIMEOUT_MILLIS,
        ejectFailedServers: ejects
      })
      const execute = (command) =>
        Invalidating.use(({ hasReturned }) =>
          hasReturned && !isOver ? Effect.fail(MemcachedError.make("ServerDown", "Turned off.")) : bare.execute(command)
        )
      return yield* BaseClient.make(withoutDelivery ? { execute } : bare)
    }).pipe(Scope.provide(scope), Effect.provideContext(registry))
    const stateOf = (metric) => metric.valueUnsafe(registry)
    return {
      name,
      hasLeases: protocol === "meta",
      client: client.withSchema(Value),
      pending: Effect.sync(() => stateOf(MemcachedMetrics.pendingInvalidations).value),
      calls: 0,
      close: Effect.suspend(() => {
        report.localHits += stateOf(
          Metric.withAttributes(MemcachedMetrics.lookups, { cache: "default", result: "local" })
        ).count
        return Scope.close(scope, Exit.void)
      })
    }
  })

  const getOrLoad = (process, kind: Kind, n: number, isLocal: boolean, loadMillis: number) => {
    const view = isLocal ? process.client.withLocalCache(`${MAX_AGE_MILLIS} millis`) : process.client
    const key = `${kind === "namespaced record" ? "n" : kind}:${n}`
    const started: Array<any> = []
    const load = Effect.suspend(() => {
      const [active, value] = model.beginLoad(process, recordsOf(kind, n), kind === "list")
      started.push(active)
      if (kind !== "page") return Effect.as(Effect.sleep(loadMillis), value)
      return Effect.map(getOrLoad(process, "record", n, isLocal, loadMillis), ({ loads, versions }: any) => ({
        versions,
        loads: [...loads, ...value.loads]
      }))
    })
    const cache =
      kind === "list"
        ? TaggedCache.make(view, ({ versions }: any) => Object.keys(versions))
        : kind === "namespaced record"
          ? view.namespace("shop").namespace(`shelf${n % 4}`)
          : view
    const call = cache.getOrLoad(key, load, { maxWait: "100 millis", leaseTtl: "5 seconds" })
    return Effect.ensuring(
      call,
      Effect.sync(() => started.forEach((each) => model.active.delete(each)))
    )
  }

  const read = Effect.fnUntraced(function* (process, kind: Kind, n: number, isLocal: boolean, loadMillis: number) {
    const startedAt = performance.now()
    const value = yield* getOrLoad(process, kind, n, isLocal, loadMillis)
    model.judge(kind, process, startedAt, isLocal ? MAX_AGE_MILLIS : 0, value)
  })

  const edit = Effect.fnUntraced(function* (process, n: number, { below }) {
    const { client } = process
    const version = model.edit(process, `r${n}`)
    const tell = Effect.fnUntraced(function* (kind: Kind, invalidation) {
      const call = { hasReturned: false }
      yield* Effect.provideService(invalidation, Invalidating, call)
      call.hasReturned = true
      const told = model.noteTold(kind, `r${n}`, process, version)
      const isDelivered = (yield* process.pending) === 0
      report.invalidations++
      if (isDelivered) told.bindsOthersAt = told.at
      else {
        undelivered.add(told)
        report.pendingInvalidations++
      }
      return isDelivered
    })
    const shelf = client.namespace("shop").namespace(`shelf${n % 4}`)
    const inNamespace =
      [client.namespace("shop").invalidateAll, shelf.invalidateAll][below(30)] ?? shelf.invalidate(`n:${n}`)
    const [isRecordGone] = yield* Effect.all(
      [
        tell("record", client.invalidate(`record:${n}`)),
        tell("namespaced record", inNamespace),
        tell("list", client.invalidateTags(`r${n}`))
      ],
      { concurrency: "unbounded" }
    )
    // Another process may rebuild a page from a record that it can still read.
    if (isRecordGone) yield* tell("page", client.invalidate(`page:${n}`))
  })

  /** A copy must not be older than its own client's acknowledged write. Ejection may bring back any older `set`. */
  const writeAndRead = Effect.fnUntraced(function* (process, key: string) {
    const { withStrings: strings } = process.client
    for (const text of ["1", "1", "2"]) {
      yield* strings.set(key, text)
      const found = yield* strings.withLocalCache("1 minute").get(key)
      if (Option.isSome(found) && found.value !== text) model.violation ??= `${process.name} did not see its own write`
    }
  }, Effect.ignore)

  const program = Effect.gen(function* () {
    const servers: Array<any> = yield* Effect.replicateEffect(
      owned(() => startMemcached()),
      4
    )
    const links = yield* Effect.replicateEffect(
      Effect.forEach(servers, ({ port }) => owned(() => startProxy(port))),
      PROCESSES
    )
    for (const proxy of links.flat()) proxy.state.isRecording = false
    const direct = yield* Effect.forEach(servers, ({ address }) =>
      Effect.flatMap(NodeMemcached.make({ servers: address }), BaseClient.make)
    )
    const processes = yield* Effect.forEach(links, (proxies, index) => startProcess(`p${index}`, proxies, 3))
    yield* Effect.addFinalizer(() => Effect.sync(() => (isOver = true)))

    const caller = Effect.fnUntraced(function* (id: number) {
      const chance = dice(seed * 1000 + id)
      const { below, pick } = chance
      for (let calls = 0; !isOver; calls++) {
        const process = processes[id % PROCESSES]
        const choice = below(20)
        // Between faults only a few records are edited, so that no later invalidation makes up for a lost one.
        const call =
          choice < 3
            ? edit(process, below(editsAll ? RECORDS : 4), chance)
            : choice === 3 && !ejects
              ? writeAndRead(process, `own:${id}:${calls}`)
              : read(process, pick(KINDS), below(pick([4, RECORDS])), below(2) === 0, below(15))
        process.calls++
        yield* Effect.timeout(call, CALL_LIMIT)
        process.calls--
        yield* Effect.sleep(below(8))
      }
    })

    const losingKeys = (effect) =>
      Effect.acquireUseRelease(
        Effect.sync(() => model.beginLoss()),
        () => effect,
        () => Effect.sync(() => model.lossesUnderWay--)
      )

    const evictSome = Effect.fnUntraced(function* ({ below, pick }) {
      const server = pick(direct)
      const keys = (yield* Stream.runCollect(server.scan())).filter(() => below(4) === 0)
      yield* losingKeys(server.deleteMany(keys))
    }, Effect.ignore)

    const breakServer = Effect.fnUntraced(function* (index: number, chance) {
      const fault: Fault = chance.pick(FAULTS)
      const hold = (target) => holdFault(fault, target, chance, LIMITS)
      if (fault === "kill") return yield* losingKeys(hold({ server: servers[index] }))
      if (fault === "freeze") return yield* hold({ server: servers[index] })
      const cutOff = links.filter((_, process) => process === index % PROCESSES || chance.below(3) > 0)
      yield* Effect.forEach(cutOff, (proxies) => hold({ proxy: proxies[index] }), { concurrency: "unbounded" })
    })

    const awaitDelivery = Effect.gen(function* () {
      const healedAt = performance.now()
      const isBusy = Effect.map(
        Effect.forEach(processes, ({ pending }) => pending),
        (counts) => counts.some(Boolean)
      )
      while ((yield* isBusy) && performance.now() < healedAt + deliveryMillis) yield* Effect.sleep(10)
      report.longestDeliveryMillis = Math.max(report.longestDeliveryMillis, Math.round(performance.now() - healedAt))
      for (const told of undelivered) told.bindsOthersAt = performance.now()
      undelivered.clear()
      const isUp = Effect.forEach(processes, ({ client }) =>
        Effect.map(client.health, (all: any) => ![...all.values()].includes("Down"))
      )
      while ((yield* isUp).includes(false)) yield* Effect.sleep(10)
    })

    const deploy = Effect.fnUntraced(function* (indices: ReadonlyArray<number>, size: number, alsoSize?: number) {
      for (const index of indices) {
        const old = processes[index]
        processes[index] = yield* startProcess(`${old.name}'`, links[index], size, alsoSize)
        while (old.calls > 0) yield* Effect.sleep(5)
        yield* old.close
      }
    })
    // Three rolling deploys from three servers to four. The faults go on while each is half done.
    const deploys = [
      deploy([0, 1], 3, 4),
      Effect.andThen(deploy([2], 3, 4), deploy([0], 4, 3)),
      deploy([1], 4, 3),
      Effect.andThen(deploy([2], 4, 3), deploy([0], 4)),
      deploy([1, 2], 4)
    ]

    const director = Effect.gen(function* () {
      const chance = dice(seed)
      for (let round = 0; round < rounds && model.violation === undefined; round++) {
        // A stand-in that is down too keeps its old items, which is a stated limit of ejection.
        const broken = new Set(range(ejects ? 1 : 2).map(() => chance.below(servers.length)))
        yield* evictSome(chance)
        editsAll = true
        yield* Effect.forEach(broken, (index) => breakServer(index, dice(seed * 100 + round * 4 + index)), {
          concurrency: "unbounded"
        })
        editsAll = false
        yield* awaitDelivery
        for (const kind of KINDS)
          yield* Effect.forEach(range(RECORDS), (n) => read(processes[(n + round) % PROCESSES], kind, n, false, 0), {
            concurrency: 8
          })
        yield* deploys[round] ?? Effect.void
      }
      isOver = true
    })
    yield* Effect.all([director, ...range(PROCESSES * CALLERS_EACH).map(caller)], { concurrency: "unbounded" })
    yield* Effect.forEach(processes, ({ close }) => close)
    const { checked, excused, violation } = model
    return { ...report, checked, excused, violation: violation && `${violation} (${protocol}, seed ${seed})` }
  })
  return program.pipe(Effect.scoped, Effect.provide(Logger.layer([])), Effect.runPromise)
}
