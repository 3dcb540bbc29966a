/** How long reads take while one of three replicas is slow or frozen. The arguments are the servers' addresses. */
import { MemcachedMetrics, PoolingReadRepair } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { Effect, Logger, Metric, Option } from "effect"
import * as Assert from "node:assert"
import { startProxy } from "../packages/node/test/support/proxy.ts"
import { quantile } from "./meter.ts"
import { figure, table } from "./report.ts"

const SECONDS = 5
const READS_PER_MILLISECOND = 5

type Proxy = Awaited<ReturnType<typeof startProxy>>

const faults: Record<string, (proxy: Proxy) => void> = {
  "All healthy": () => {},
  "One 200 ms slow": (proxy) => void (proxy.faults.delayMillis = 200),
  "One frozen": (proxy) => void (proxy.faults.request = () => undefined)
}

/** Reads start at a fixed rate, so a slow one does not keep others from being counted. */
const measure = Effect.fnUntraced(
  function* (breakReplica: (proxy: Proxy) => void) {
    const [first, ...others] = process.argv.slice(2)
    const proxy = yield* Effect.acquireRelease(
      Effect.promise(() => startProxy(Number(first!.split(":")[1]))),
      ({ stop }) => Effect.promise(stop)
    )
    proxy.state.isRecording = false
    const replicas = yield* Effect.forEach([proxy.address, ...others], (servers) => NodeMemcached.make({ servers }))
    const pool = (yield* PoolingReadRepair.make({ replicas, readRepairProbability: 0.05, setAcks: "all" })).withStrings
    yield* pool.set("replicated", "value")
    const read = Effect.map(pool.get("replicated"), (value) => Assert.equal(Option.getOrThrow(value), "value"))
    yield* Effect.replicateEffect(read, 20_000, { concurrency: 16, discard: true })

    const backups = Effect.map(Metric.value(MemcachedMetrics.backupReads), ({ count }) => count)
    const backupsBefore = yield* backups
    const millis: Array<number> = []
    breakReplica(proxy)
    const startedAt = performance.now()
    let started = 0
    while (performance.now() - startedAt < SECONDS * 1000) {
      for (; started < (performance.now() - startedAt) * READS_PER_MILLISECOND; started++) {
        const begun = performance.now()
        const timed = Effect.map(read, () => millis.push(performance.now() - begun))
        yield* Effect.forkChild(timed, { startImmediately: true })
      }
      yield* Effect.sleep(1)
    }
    yield* Effect.sleep("1500 millis")
    Assert.equal(millis.length, started)
    const backupShare = (100 * ((yield* backups) - backupsBefore)) / started
    return [...[0.5, 0.99, 0.999].map((share) => quantile(millis, share)), Math.max(...millis), backupShare].map(figure)
  },
  Effect.scoped,
  Effect.provide(Logger.layer([]))
)

const rows: Array<ReadonlyArray<string>> = []
for (const [name, fault] of Object.entries(faults)) rows.push([name, ...(await Effect.runPromise(measure(fault)))])
console.log(table(["Three replicas", "Median ms", "p99 ms", "p99.9 ms", "Longest ms", "Backups, %"], rows))
