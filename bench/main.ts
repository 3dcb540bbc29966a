/** `pnpm bench` runs everything and redraws the chart. `pnpm bench get costs growth` runs only those parts. */
import { execFileSync } from "node:child_process"
import * as Fs from "node:fs"
import * as Os from "node:os"
import * as Path from "node:path"
import { provide } from "../packages/node/test/support/binaries.ts"
import { makeCertificate, startMemcached, tlsArgs } from "../packages/node/test/support/processes.ts"
import { contest, ROUND_MILLIS, ROUNDS, type Score, timesAsFast } from "./contest.ts"
import { chart, figure, OURS, rate, scoreTable, table } from "./report.ts"
import { type Job, type Kind, type Workload, workloads } from "./workloads.ts"

const PEERS = ["memjs", "memcached", "memcache-client", "memcache"]
const BARE = "bare socket"

const parts = [...workloads.map(({ name }) => name), "costs", "growth"]
const chosen = process.argv.length > 2 ? process.argv.slice(2) : parts
if (!chosen.every((name) => parts.includes(name))) throw new Error(`The parts are: ${parts.join(", ")}`)

const advice = provide(["memcached", "openssl"])
if (advice !== undefined) throw new Error(`To run the benchmark, ${advice}.`)
const servers = (await Promise.all([1, 2, 3].map(() => startMemcached(["-m", "512"])))).map(({ address }) => address)
console.log(
  `${Os.cpus().length} x ${Os.cpus()[0]?.model}, Node ${process.version}; medians of at least ${ROUNDS} rounds of ${ROUND_MILLIS} ms\n`
)

const jobsFor = (workload: Workload, kind: Kind): ReadonlyArray<Job> => {
  const others =
    workload.operation === "cas"
      ? ["memcached", "memcache-client"]
      : workload.operation === "http"
        ? PEERS
        : [...PEERS, BARE]
  return [OURS, ...others].map((client) => ({
    workload,
    client,
    kind: client === "memcache" ? "strings" : kind,
    servers: servers.slice(0, workload.servers)
  }))
}

const summary: Array<ReadonlyArray<string>> = []
const panels: Array<{ title: string; scores: ReadonlyArray<Score> }> = []
for (const workload of workloads.filter(({ name }) => chosen.includes(name))) {
  for (const kind of workload.operation === "cas" ? (["strings"] as const) : (["strings", "bytes"] as const)) {
    console.log(`${workload.title}, ${kind}`)
    // More rounds for the headline, which varies by a tenth with fewer.
    const scores = await contest(jobsFor(workload, kind), workload.name === "get" ? ROUNDS * 3 : ROUNDS)
    console.log(scoreTable(scores))
    const ours = scores[0]!
    const peer = scores
      .filter(({ client }) => PEERS.includes(client))
      .reduce((a, b) => (timesAsFast(ours, b) < timesAsFast(ours, a) ? b : a))
    const bare = scores.find(({ client }) => client === BARE)
    summary.push([
      `${workload.title}, ${kind}`,
      rate(ours),
      `${peer.client}: ${rate(peer)}`,
      figure(timesAsFast(ours, peer)),
      `${figure(ours.cpuMicrosPerCall)} / ${figure(peer.cpuMicrosPerCall)}`,
      `${figure(ours.p99Millis)} / ${figure(peer.p99Millis)}`,
      bare === undefined ? "" : figure(bare.callsPerSecond)
    ])
    if (kind === "strings" && ["get", "set", "batch"].includes(workload.name)) {
      panels.push({ title: workload.title, scores: scores.filter(({ client }) => client !== BARE) })
    }
  }
}
if (summary.length > 0) {
  console.log(
    table(
      ["Workload", "Calls/s", "Fastest peer", "Times", "CPU µs, ours / peer", "p99 ms, ours / peer", "Bare socket"],
      summary
    )
  )
}

if (chosen.includes("costs")) {
  const certificate = makeCertificate()
  const secure = await startMemcached(tlsArgs(certificate))
  const job: Job = { workload: workloads[0]!, kind: "strings", client: OURS, servers: servers.slice(0, 1) }
  console.log(`What options cost: ${job.workload.title}, ${job.kind}`)
  const jobs = [
    job,
    ...["no telemetry", "tracing", "withSchema"].map((client) => ({ ...job, client })),
    { ...job, client: "TLS", servers: [secure.address], ca: certificate.cert },
    { ...job, client: "three replicas", servers }
  ]
  // More rounds, as some of these differences are smaller than the noise of one.
  console.log(scoreTable(await contest(jobs, ROUNDS * 3)))
}

if (chosen.includes("growth")) {
  console.log("Growth")
  execFileSync(process.execPath, ["--expose-gc", Path.join(import.meta.dirname, "growth.ts"), servers[0]!], {
    stdio: "inherit"
  })
}

if (chosen === parts) Fs.writeFileSync(Path.join(import.meta.dirname, "../docs/benchmark.svg"), chart(panels))
process.exit()
