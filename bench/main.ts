/**
 * `pnpm bench` runs everything and redraws the chart. `pnpm bench get costs growth` runs only those parts.
 *
 *     --ours            this client alone
 *     --peer memjs      this client and that peer (a peer is another npm client)
 *     --against DIR     this client and that of another checkout, which must be built
 *     --kind strings    one kind of value, where a part has two
 *     --rounds 30       that many rounds
 *     --cpu-prof DIR    a CPU profile of this client for each part, without its set-up and warm-up
 *
 * `workloads.ts` defines the parts, `measure.ts` runs a `worker.ts` for each client, and `report.ts` prints results.
 * A worker drives one of `clients/`, behind one of `servers/` if the workload is HTTP.
 */
import { execFileSync } from "node:child_process"
import * as Fs from "node:fs"
import * as Os from "node:os"
import * as Path from "node:path"
import { parseArgs } from "node:util"
import { provide } from "../packages/node/test/support/binaries.ts"
import { makeCertificate, startMemcached, tlsArgs } from "../packages/node/test/support/processes.ts"
import { measure, ROUND_MILLIS, ROUNDS } from "./measure.ts"
import { chart, scoreTable, summaryTable, type TitledScores } from "./report.ts"
import { BARE, comparisons, type Job, type Kind, OURS, PEERS, peerWorkloads, type Workload } from "./workloads.ts"

const { positionals, values: flags } = parseArgs({
  allowPositionals: true,
  options: {
    ours: { type: "boolean" },
    peer: { type: "string" },
    against: { type: "string" },
    kind: { type: "string" },
    rounds: { type: "string" },
    "cpu-prof": { type: "string" }
  }
})
/** The parts that are programs of their own, with the number of servers that each is given. */
const SCRIPTS = { slowReplica: 3, busyList: 1, growth: 1 }

const parts = [...[...peerWorkloads, ...comparisons].map(({ name }) => name), ...Object.keys(SCRIPTS)]
const chosen = positionals.length > 0 ? positionals : parts
const rounds = flags.rounds === undefined ? undefined : Number(flags.rounds)
if (!chosen.every((name) => parts.includes(name))) throw new Error(`The parts are: ${parts.join(", ")}`)
if (flags.peer !== undefined && !PEERS.includes(flags.peer)) throw new Error(`The peers are: ${PEERS.join(", ")}`)
if (![undefined, "strings", "bytes"].includes(flags.kind)) throw new Error("The kinds are: strings, bytes")
if (rounds !== undefined && !(Number.isInteger(rounds) && rounds > 0)) throw new Error("Give a whole number of rounds")

const advice = provide(["memcached", "openssl"])
if (advice !== undefined) throw new Error(`To run the benchmark, ${advice}.`)
console.log(
  `${Os.cpus().length} x ${Os.cpus()[0]?.model}, Node ${process.version}; medians of ${rounds ?? ROUNDS} rounds of ${ROUND_MILLIS} ms\n`
)

const started: Array<string> = []
const plainServers = async (count: number): Promise<ReadonlyArray<string>> => {
  while (started.length < count) started.push((await startMemcached(["-m", "512"])).address)
  return started.slice(0, count)
}

const ourJob = async (label: string, workload: Workload, kind: Kind): Promise<Job> => {
  const folder = flags["cpu-prof"]
  if (folder !== undefined) Fs.mkdirSync(folder, { recursive: true })
  const profile = folder && Path.join(folder, `${label.replaceAll(" ", "-")}.cpuprofile`)
  const job = { client: OURS, workload, kind, profile }
  if (!workload.tls) return { ...job, servers: await plainServers(workload.servers) }
  const certificate = makeCertificate()
  return { ...job, servers: [(await startMemcached(tlsArgs(certificate))).address], ca: certificate.cert }
}

const CHARTED = ["mixed", "effect-http", "get"]

const summary: Array<TitledScores> = []
const panels: Array<TitledScores> = []
for (const workload of peerWorkloads.filter(({ name }) => chosen.includes(name))) {
  const peers = flags.ours || flags.against ? [] : workload.rivals.filter((client) => client === (flags.peer ?? client))
  for (const kind of workload.kinds.filter((each) => workload.kinds.length === 1 || each === (flags.kind ?? each))) {
    const title = `${workload.title}, ${kind}`
    console.log(title)
    const ours = await ourJob(`${workload.name} ${kind}`, workload, kind)
    const others = peers.map((client): Job => ({
      ...ours,
      client,
      kind: client === "memcache" && kind === "bytes" ? "strings" : kind,
      profile: undefined
    }))
    if (flags.against !== undefined) others.push({ ...ours, checkout: flags.against, profile: undefined })
    const scores = await measure([ours, ...others], rounds)
    console.log(scoreTable(scores))
    if (peers.length > 0) summary.push({ title, scores })
    if (kind !== "bytes" && CHARTED.includes(workload.name))
      panels.push({ title: workload.title, scores: scores.filter(({ client }) => client !== BARE) })
  }
}
if (summary.length > 0) console.log(summaryTable(summary))

for (const { entries, name, title } of comparisons.filter((each) => chosen.includes(each.name))) {
  console.log(title)
  const jobs: Array<Job> = []
  for (const [label, workload] of Object.entries(entries))
    jobs.push(await ourJob(`${name} ${label}`, workload, "strings"))
  const scores = await measure(jobs, rounds)
  const { batchKeys, operation } = jobs[0]!.workload
  const labelled = Object.keys(entries).map((client, index) => ({ ...scores[index]!, client }))
  console.log(scoreTable(labelled, operation === "batch" || operation === "loadBatch" ? batchKeys : undefined))
}

for (const [name, servers] of Object.entries(SCRIPTS).filter(([each]) => chosen.includes(each))) {
  const script = Path.join(import.meta.dirname, `${name}.ts`)
  execFileSync(process.execPath, [...process.execArgv, "--expose-gc", script, ...(await plainServers(servers))], {
    stdio: "inherit"
  })
}

if (process.argv.length === 2) Fs.writeFileSync(Path.join(import.meta.dirname, "../docs/benchmark.svg"), chart(panels))
process.exit()
