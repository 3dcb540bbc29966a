/** One client in a process of its own. The parent sends it the length of each round, and then 0. */
import { on, once } from "node:events"
import * as Http from "node:http"
import type { AddressInfo } from "node:net"
import { type Driver, Meter } from "./meter.ts"
import { Data, type Job } from "./workloads.ts"

const job: Job = JSON.parse(process.argv[2]!)
const data = new Data(job)

// Imported on demand, so that no client pays for another's code.
const connect = async (): Promise<Driver> => {
  if (job.client === "bare socket") return (await import("./clients/bare.ts")).connect(job, data)
  if (job.client.startsWith("mem")) return (await import("./clients/peers.ts")).connect(job, data)
  const { Effect } = await import("effect")
  return Effect.runPromise((await import("./clients/ours.ts")).connect(job, data))
}

const driver = await connect()
let meter = new Meter(0)
let calls = 0

const serve = async (): Promise<number> => {
  const server = Http.createServer((_, response) => {
    const index = calls++ % data.keys.length
    driver.get(index, (value) => {
      data.check(index, value)
      meter.end(0)
      response.end(value)
    })
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  return (server.address() as AddressInfo).port
}

const isServer = job.workload.operation === "http"
process.on("disconnect", () => process.exit())
process.send!(isServer ? await serve() : 0)

for await (const [millis] of on(process, "message")) {
  if (millis === 0) break
  meter = new Meter(millis)
  await (isServer ? new Promise((resolve) => setTimeout(resolve, millis)) : driver.run(meter))
  calls += meter.calls
  process.send!(meter.finish())
}
await driver.verify(calls)
process.exit()
