/**
 * Runs one client in its own process. It gets a `Job` as its argument, and sends its HTTP port, or 0, when it is ready.
 * The parent then sends each round's length in milliseconds and gets a `Round` back. A length of 0 ends the worker.
 */
import { on } from "node:events"
import * as Fs from "node:fs"
import { Session } from "node:inspector/promises"
import { Data } from "./data.ts"
import { type Driver, Meter, TIMED_EVERY_WITH_COPIES } from "./meter.ts"
import { BARE, BENTOCACHE, type Job, LIMITER, LRU_OVER, OURS } from "./workloads.ts"

const job: Job = JSON.parse(process.argv[2]!)
// This client and BentoCache add the prefix at each call. The other peers are spared that work.
const data = new Data(job, job.client === OURS || job.client === BENTOCACHE ? "" : (job.workload.keyPrefix ?? ""))

// Imported on demand, so that no client pays for another's code.
const connect = async (): Promise<Driver> => {
  if (job.client === BARE) return (await import("./clients/bare.ts")).connect(job, data)
  if (job.client === LIMITER) return (await import("./clients/limiter.ts")).connect(job, data)
  if (job.client === BENTOCACHE) return (await import("./clients/bentoCache.ts")).connect(job, data)
  if (job.client.startsWith(LRU_OVER)) return (await import("./clients/lruCache.ts")).connect(job, data)
  if (job.client !== OURS) return (await import("./clients/peers.ts")).connect(job, data)
  const { Effect } = await import("effect")
  return Effect.runPromise((await import("./clients/ours.ts")).connect(job, data))
}

const importServer = () => {
  if (job.workload.callers === "node:http") return import("./servers/node.ts")
  return job.workload.callers === "effect/http" ? import("./servers/effect.ts") : undefined
}

/** Returns the function that ends the profile and writes it. */
const startProfile = async (file: string): Promise<() => Promise<void>> => {
  const session = new Session()
  session.connect()
  await session.post("Profiler.enable")
  await session.post("Profiler.start")
  return async () => Fs.writeFileSync(file, JSON.stringify((await session.post("Profiler.stop")).profile))
}

const driver = await connect()
const server = await importServer()
let meter = new Meter(0)
let calls = 0
let endProfile: (() => Promise<void>) | undefined

// Otherwise the set-up's garbage starts a major collection during the first calls. V8 may then take their objects for
// long-lived ones and allocate them in its old space from then on, which can cost a quarter of the speed.
gc!()

process.on("disconnect", () => process.exit())
process.send!((await server?.serve(driver, data, () => meter.end(0))) ?? 0)

for await (const [millis] of on(process, "message")) {
  if (millis === 0) break
  meter = new Meter(millis, job.workload.localCacheMillis === undefined ? undefined : TIMED_EVERY_WITH_COPIES)
  await (server === undefined ? driver.run(meter) : new Promise((resolve) => setTimeout(resolve, millis)))
  calls += meter.calls
  const round = meter.finish()
  if (job.profile !== undefined) endProfile ??= await startProfile(job.profile)
  process.send!(round)
}
await endProfile?.()
await driver.verify(calls)
process.exit()
