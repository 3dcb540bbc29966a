/**
 * `pnpm bench` runs everything and redraws the chart. `pnpm bench get costs growth` runs only those parts.
 *
 *     --ours            this client alone
 *     --peer memjs      this client and that peer (a peer is another npm client), with lru-cache where a part has copies
 *     --peer all        every peer, where the default leaves out those that have never been a row's fastest
 *     --against DIR     this client and that of another checkout, which must be built
 *     --kind strings    one kind of value, where a part has two
 *     --rounds 30       that many rounds, or in warmUp that many processes of each client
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
import { measure } from "./measure.ts"
import { startRedis } from "./redis.ts"
import { chart, NO_REDIS, scoreTable, summaryTable, type TitledScores } from "./report.ts"
import { warmUpTable } from "./warmUp.ts"
import {
  BARE,
  BENTOCACHE,
  comparisons,
  type Job,
  type Kind,
  LRU_OVER,
  OURS,
  PEERS,
  type PeerWorkload,
  peerWorkloads,
  type Schedule,
  SHORT_ROUNDS,
  type Workload
} from "./workloads.ts"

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

const parts = [...[...peerWorkloads, ...comparisons].map(({ name }) => name), "warmUp", ...Object.keys(SCRIPTS)]
const peerNames = [...PEERS, BENTOCACHE, "all"]
const chosen = positionals.length > 0 ? positionals : parts
const rounds = flags.rounds === undefined ? undefined : Number(flags.rounds)
if (!chosen.every((name) => parts.includes(name))) throw new Error(`The parts are: ${parts.join(", ")}`)
if (flags.peer !== undefined && !peerNames.includes(flags.peer))
  throw new Error(`The peers are: ${peerNames.join(", ")}`)
if (![undefined, "strings", "bytes"].includes(flags.kind)) throw new Error("The kinds are: strings, bytes")
if (rounds !== undefined && !(Number.isInteger(rounds) && rounds > 0)) throw new Error("Give a whole number of rounds")

const advice = provide(["memcached", "openssl"])
if (advice !== undefined) throw new Error(`To run the benchmark, ${advice}.`)
console.log(`${Os.cpus().length} x ${Os.cpus()[0]?.model}, Node ${process.version}\n`)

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

let redis: Promise<string | undefined> | undefined

/** The peers that the flags ask for, which are `byDefault` if they say nothing. */
const chosenPeers = ({ rivals }: PeerWorkload, byDefault: ReadonlyArray<string>): ReadonlyArray<string> => {
  if (flags.ours || flags.against) return []
  if (flags.peer === undefined) return byDefault
  return rivals.filter((client) => flags.peer === "all" || client === flags.peer || client === LRU_OVER + flags.peer)
}

/** An older checkout's worker would ignore what it does not know of a newer workload, and measure something else. */
const hasWorkload = (checkout: string, name: string): boolean =>
  Fs.readFileSync(Path.join(checkout, "bench/workloads.ts"), "utf8").includes(`name: "${name}"`)

/** The jobs to set beside `ours`. BentoCache has none if there is no Redis. */
const otherJobs = async (ours: Job, name: string, peers: ReadonlyArray<string>): Promise<ReadonlyArray<Job>> => {
  const job = { ...ours, profile: undefined }
  const jobs: Array<Job> = []
  for (const client of peers) {
    if (client === BENTOCACHE) {
      const address = await (redis ??= startRedis())
      if (address === undefined) console.log(NO_REDIS)
      else jobs.push({ ...job, client, servers: [address] })
    } else jobs.push({ ...job, client, kind: client === "memcache" && job.kind === "bytes" ? "strings" : job.kind })
  }
  if (flags.against === undefined) return jobs
  if (hasWorkload(flags.against, name)) return [{ ...job, checkout: flags.against }]
  console.log(`${flags.against}: not run, as it lacks this workload`)
  return []
}

/** Prints the title, and returns the schedule with the number of rounds that the flags ask for. */
const announce = (title: string, schedule: Schedule): Schedule => {
  const adjusted = { ...schedule, rounds: rounds ?? schedule.rounds }
  console.log(`${title}; medians of ${adjusted.rounds} rounds of ${adjusted.roundMillis} ms`)
  return adjusted
}

const CHARTED = ["mixed", "effect-http", "get"]

const summary: Array<TitledScores> = []
const panels: Array<TitledScores> = []
for (const workload of peerWorkloads.filter(({ name }) => chosen.includes(name))) {
  const kinds = Object.keys(workload.kinds) as Array<Kind>
  for (const kind of kinds.filter((each) => kinds.length === 1 || each === (flags.kind ?? each))) {
    const title = `${workload.title}, ${kind}`
    const schedule = announce(title, workload.schedule)
    const peers = chosenPeers(workload, workload.kinds[kind]!)
    const ours = await ourJob(`${workload.name} ${kind}`, workload, kind)
    const others = await otherJobs(ours, workload.name, peers)
    const scores = await measure([ours, ...others], schedule)
    console.log(scoreTable(scores))
    if (peers.length > 0) summary.push({ title, scores, lacksRedis: others.length < peers.length })
    if (kind !== "bytes" && CHARTED.includes(workload.name))
      panels.push({ title: workload.title, scores: scores.filter(({ client }) => client !== BARE) })
  }
}
if (summary.length > 0) console.log(summaryTable(summary))

if (chosen.includes("warmUp")) {
  const mixed = peerWorkloads.find(({ name }) => name === "mixed")!
  const ours = await ourJob("warmUp", mixed, "records")
  const others = await otherJobs(ours, mixed.name, chosenPeers(mixed, ["memcache"]))
  console.log(`The first seconds of a process. ${mixed.title}`)
  console.log(await warmUpTable([ours, ...others], rounds))
}

for (const { entries, name, title } of comparisons.filter((each) => chosen.includes(each.name))) {
  const schedule = announce(title, SHORT_ROUNDS)
  const jobs: Array<Job> = []
  for (const [label, workload] of Object.entries(entries))
    jobs.push(await ourJob(`${name} ${label}`, workload, "strings"))
  const scores = await measure(jobs, schedule)
  const { batchKeys, operation } = jobs[0]!.workload
  const labelled = Object.keys(entries).map((client, index) => ({ ...scores[index]!, client }))
  console.log(scoreTable(labelled, operation === "batch" || operation === "loadBatch" ? batchKeys : undefined))
}

for (const [name, servers] of Object.entries(SCRIPTS).filter(([each]) => chosen.includes(each))) {
  const script = Path.join(import.meta.dirname, `${name}.ts`)
  // V8 would free some 5 MB of unused bytecode in the middle of a measurement of the heap.
  const nodeFlags = [...process.execArgv, "--expose-gc", "--no-flush-bytecode"]
  execFileSync(process.execPath, [...nodeFlags, script, ...(await plainServers(servers))], {
    stdio: "inherit"
  })
}

if (process.argv.length === 2) Fs.writeFileSync(Path.join(import.meta.dirname, "../docs/benchmark.svg"), chart(panels))
process.exit()
