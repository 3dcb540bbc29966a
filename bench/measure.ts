/** Measures jobs against each other. Each runs in its own worker process, and only one is active at a time. */
import { type ChildProcess, fork } from "node:child_process"
import { once } from "node:events"
import * as Fs from "node:fs"
import * as Net from "node:net"
import * as Path from "node:path"
import { median, Meter, type Round } from "./meter.ts"
import type { Job } from "./workloads.ts"

const WARM_UP_MILLIS = 1000
/** An Effect server needs longer to warm up: it has much more code to compile, and makes fewer calls a second. */
const EFFECT_SERVER_WARM_UP_MILLIS = 3000
export const ROUND_MILLIS = 100
/** With 15 rounds, a ratio varies by a third between runs on a shared machine. */
export const ROUNDS = 45

export interface Score extends Round {
  readonly client: string
  /** Calls a second in each round. */
  readonly rates: ReadonlyArray<number>
}

const nextMessage = <A>(worker: ChildProcess, { client }: Job): Promise<A> =>
  new Promise((resolve, reject) => {
    const onExit = (): void => reject(new Error(`The process of ${client} failed`))
    worker.once("exit", onExit).once("message", (message) => {
      worker.off("exit", onExit)
      resolve(message as A)
    })
  })

const OK = Buffer.from("HTTP/1.1 200")

/**
 * Loads an HTTP server over keep-alive connections, each with one request in flight. It assumes that a response is
 * small enough to arrive in one chunk.
 */
const loadHttp = async (port: number, connections: number, millis: number): Promise<Round> => {
  const meter = new Meter(millis)
  const request = Buffer.from("GET / HTTP/1.1\r\nHost: bench\r\n\r\n")
  const run = (): Promise<unknown> => {
    let begun = 0
    const send = (): void => {
      begun = meter.begin()
      socket.write(request)
    }
    const buffer = Buffer.alloc(4096)
    const callback = (): boolean => {
      if (buffer.compare(OK, 0, OK.length, 0, OK.length) !== 0) throw new Error("The HTTP server failed a request")
      meter.end(begun)
      if (meter.isOver) socket.destroy()
      else send()
      return true
    }
    const socket = Net.connect({ host: "127.0.0.1", port, noDelay: true, onread: { buffer, callback } }, send)
    return once(socket, "close")
  }
  await Promise.all(Array.from({ length: connections }, run))
  return meter.finish()
}

/** Linux's steal time: the hundredths of a second for which the hypervisor has run other machines. 0 elsewhere. */
const stealTime = (): number =>
  Fs.existsSync("/proc/stat") ? Number(Fs.readFileSync("/proc/stat", "utf8").split(/\s+/)[8]) : 0
const MAX_STEAL_TIME = 2

/** Runs the jobs alternately in short rounds, so that a period of noise affects all of them alike. */
export const measure = async (jobs: ReadonlyArray<Job>, rounds = ROUNDS): Promise<ReadonlyArray<Score>> => {
  const ready = await Promise.all(
    jobs.map(async (job) => {
      const folder = job.checkout === undefined ? import.meta.dirname : Path.join(job.checkout, "bench")
      const worker = fork(Path.join(folder, "worker.ts"), [JSON.stringify(job)], {
        execArgv: [...process.execArgv, "--expose-gc"]
      })
      return { job, worker, port: await nextMessage<number>(worker, job) }
    })
  )
  const runners = []
  for (const { job, port, worker } of ready) {
    const runRound = async (millis: number): Promise<Round> => {
      worker.send(millis)
      const [fromWorker, overHttp] = await Promise.all([
        nextMessage<Round>(worker, job),
        port === 0 ? undefined : loadHttp(port, job.workload.inFlight, millis)
      ])
      return { ...(overHttp ?? fromWorker), cpuMicrosPerCall: fromWorker.cpuMicrosPerCall }
    }
    await runRound(job.workload.callers === "effect/http" ? EFFECT_SERVER_WARM_UP_MILLIS : WARM_UP_MILLIS)
    runners.push({ job, worker, runRound, rounds: [] as Array<Round> })
  }
  // Rounds with much steal time are unreliable, so extra ones replace them, up to twice the number in all.
  const stealByRound: Array<{ readonly round: number; readonly steal: number }> = []
  for (
    let round = 0;
    round < rounds * 2 && stealByRound.filter(({ steal }) => steal <= MAX_STEAL_TIME).length < rounds;
    round++
  ) {
    const before = stealTime()
    // The order is reversed every other round, because a job's result depends on which job ran before it.
    for (const runner of round % 2 === 0 ? runners : runners.toReversed())
      runner.rounds.push(await runner.runRound(ROUND_MILLIS))
    stealByRound.push({ round, steal: stealTime() - before })
    process.stderr.write(stealByRound.at(-1)!.steal <= MAX_STEAL_TIME ? "." : "x")
  }
  const leastDisturbed = stealByRound.toSorted((a, b) => a.steal - b.steal).slice(0, rounds)
  for (const { job, worker } of runners) {
    worker.send(0)
    const [code] = await once(worker, "exit")
    if (code !== 0) throw new Error(`${job.client} left wrong values behind`)
  }
  process.stderr.write("\n")
  return runners.map(({ job, rounds: all }) => {
    const kept = leastDisturbed.map(({ round }) => all[round]!)
    const rates = kept.map((round) => round.callsPerSecond)
    return {
      client: job.checkout ?? job.client,
      callsPerSecond: median(rates),
      rates,
      cpuMicrosPerCall: median(kept.map((round) => round.cpuMicrosPerCall)),
      p99Millis: median(kept.map((round) => round.p99Millis))
    }
  })
}

/** The median of the ratios round by round. A machine whose speed drifts disturbs it less than a ratio of medians. */
export const timesAsFast = (score: Score, other: Score): number =>
  median(score.rates.map((rate, round) => rate / other.rates[round]!))
