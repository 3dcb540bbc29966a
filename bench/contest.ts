import { type ChildProcess, fork } from "node:child_process"
import { once } from "node:events"
import * as Fs from "node:fs"
import * as Net from "node:net"
import * as Path from "node:path"
import { median, Meter, type Round } from "./meter.ts"
import type { Job } from "./workloads.ts"

const WARM_UP_MILLIS = 1000
/** An Effect server has much more code to compile, and makes fewer calls a second. */
const EFFECT_SERVER_WARM_UP_MILLIS = 3000
export const ROUND_MILLIS = 100
export const ROUNDS = 15

export interface Score extends Round {
  readonly client: string
  /** Calls a second in each round. */
  readonly rates: ReadonlyArray<number>
}

const answer = <A>(worker: ChildProcess): Promise<A> =>
  new Promise((resolve, reject) => {
    const onExit = (): void => reject(new Error("A client's process failed"))
    worker.once("exit", onExit).once("message", (message) => {
      worker.off("exit", onExit)
      resolve(message as A)
    })
  })

const OK = Buffer.from("HTTP/1.1 200")

/** Keep-alive connections with one request each in flight. A response is small enough to arrive in one piece. */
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

/** Hundredths of a second that the hypervisor has withheld from this machine, where Linux tells it. */
const stolenTicks = (): number =>
  Fs.existsSync("/proc/stat") ? Number(Fs.readFileSync("/proc/stat", "utf8").split(/\s+/)[8]) : 0
const TOLERATED_TICKS = 2

/** Runs the jobs in turn, round after round, so that a noisy spell hits all of them alike. */
export const contest = async (jobs: ReadonlyArray<Job>, rounds = ROUNDS): Promise<ReadonlyArray<Score>> => {
  const ready = await Promise.all(
    jobs.map(async (job) => {
      const folder = job.checkout === undefined ? import.meta.dirname : Path.join(job.checkout, "bench")
      const worker = fork(Path.join(folder, "worker.ts"), [JSON.stringify(job)])
      return { job, worker, port: await answer<number>(worker) }
    })
  )
  const entrants = []
  for (const { job, port, worker } of ready) {
    const play = async (millis: number): Promise<Round> => {
      worker.send(millis)
      const [own, seen] = await Promise.all([
        answer<Round>(worker),
        port === 0 ? undefined : loadHttp(port, job.workload.inFlight, millis)
      ])
      return { ...(seen ?? own), cpuMicrosPerCall: own.cpuMicrosPerCall }
    }
    await play(job.workload.callers === "effect/http" ? EFFECT_SERVER_WARM_UP_MILLIS : WARM_UP_MILLIS)
    entrants.push({ job, worker, play, rounds: [] as Array<Round> })
  }
  // A round from which the hypervisor took time measures the neighbours, so up to as many again are played in their place.
  const thefts: Array<{ readonly round: number; readonly ticks: number }> = []
  for (
    let round = 0;
    round < rounds * 2 && thefts.filter(({ ticks }) => ticks <= TOLERATED_TICKS).length < rounds;
    round++
  ) {
    const before = stolenTicks()
    // Forwards and backwards by turns, as it matters whom a client follows.
    for (const entrant of round % 2 === 0 ? entrants : entrants.toReversed())
      entrant.rounds.push(await entrant.play(ROUND_MILLIS))
    thefts.push({ round, ticks: stolenTicks() - before })
    process.stderr.write(thefts.at(-1)!.ticks <= TOLERATED_TICKS ? "." : "x")
  }
  const calmest = thefts.toSorted((a, b) => a.ticks - b.ticks).slice(0, rounds)
  for (const { job, worker } of entrants) {
    worker.send(0)
    const [code] = await once(worker, "exit")
    if (code !== 0) throw new Error(`${job.client} left wrong values behind`)
  }
  process.stderr.write("\n")
  return entrants.map(({ job, rounds: all }) => {
    const played = calmest.map(({ round }) => all[round]!)
    const rates = played.map((round) => round.callsPerSecond)
    return {
      client: job.checkout ?? job.client,
      callsPerSecond: median(rates),
      rates,
      cpuMicrosPerCall: median(played.map((round) => round.cpuMicrosPerCall)),
      p99Millis: median(played.map((round) => round.p99Millis))
    }
  })
}

/** The median of the ratios round by round. A machine whose speed drifts disturbs it less than a ratio of medians. */
export const timesAsFast = (score: Score, other: Score): number =>
  median(score.rates.map((rate, round) => rate / other.rates[round]!))
