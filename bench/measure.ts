/** Measures jobs against each other. Each runs in its own worker process, and only one is active at a time. */
import { type ChildProcess, fork } from "node:child_process"
import { once } from "node:events"
import * as Fs from "node:fs"
import * as Net from "node:net"
import * as Path from "node:path"
import { median, Meter, type Round } from "./meter.ts"
import type { Job, Schedule } from "./workloads.ts"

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
/** The most that a reliable round may have, for each second that it takes. */
const MAX_STEAL_TIME_PER_SECOND = 4
/** The counter is too coarse to hold a short round to less. */
const TOLERATED_STEAL_TIME = 2

/** A worker that has connected and stored its data. */
export interface Runner {
  runRound(millis: number): Promise<Round>
  /** Has the worker check what it left on the servers, and ends it. */
  stop(): Promise<void>
}

export const startWorker = async (job: Job): Promise<Runner> => {
  const folder = job.checkout === undefined ? import.meta.dirname : Path.join(job.checkout, "bench")
  const worker = fork(Path.join(folder, "worker.ts"), [JSON.stringify(job)], {
    execArgv: [...process.execArgv, "--expose-gc"]
  })
  const port = await nextMessage<number>(worker, job)
  return {
    runRound: async (millis) => {
      worker.send(millis)
      const [fromWorker, overHttp] = await Promise.all([
        nextMessage<Round>(worker, job),
        port === 0 ? undefined : loadHttp(port, job.workload.inFlight, millis)
      ])
      return { ...(overHttp ?? fromWorker), cpuMicrosPerCall: fromWorker.cpuMicrosPerCall }
    },
    stop: async () => {
      worker.send(0)
      const [code] = await once(worker, "exit")
      if (code !== 0) throw new Error(`${job.client} left wrong values behind`)
    }
  }
}

/** Runs the jobs alternately in rounds, so that a period of noise affects all of them alike. */
export const measure = async (jobs: ReadonlyArray<Job>, schedule: Schedule): Promise<ReadonlyArray<Score>> => {
  const { leadInMillis, roundMillis, rounds, warmUpMillis } = schedule
  const runners = await Promise.all(
    jobs.map(async (job) => ({ ...(await startWorker(job)), job, rounds: [] as Array<Round> }))
  )
  for (const runner of runners) await runner.runRound(warmUpMillis)

  // Rounds with much steal time are unreliable, so extra ones replace them, up to twice the number in all.
  const roundSeconds = (jobs.length * (leadInMillis + roundMillis)) / 1000
  const maxSteal = Math.max(TOLERATED_STEAL_TIME, MAX_STEAL_TIME_PER_SECOND * roundSeconds)
  const stealByRound: Array<{ readonly round: number; readonly steal: number }> = []
  for (
    let round = 0;
    round < rounds * 2 && stealByRound.filter(({ steal }) => steal <= maxSteal).length < rounds;
    round++
  ) {
    const before = stealTime()
    // The order is reversed every other round, because a job's result depends on which job ran before it.
    for (const runner of round % 2 === 0 ? runners : runners.toReversed()) {
      if (leadInMillis > 0) await runner.runRound(leadInMillis)
      runner.rounds.push(await runner.runRound(roundMillis))
    }
    stealByRound.push({ round, steal: stealTime() - before })
    process.stderr.write(stealByRound.at(-1)!.steal <= maxSteal ? "." : "x")
  }
  const leastDisturbed = stealByRound.toSorted((a, b) => a.steal - b.steal).slice(0, rounds)
  await Promise.all(runners.map((runner) => runner.stop()))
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

export const ratiosByRound = (score: Score, other: Score): ReadonlyArray<number> =>
  score.rates.map((rate, round) => rate / other.rates[round]!)

/** The median of the ratios round by round. A machine whose speed drifts disturbs it less than a ratio of medians. */
export const timesAsFast = (score: Score, other: Score): number => median(ratiosByRound(score, other))
