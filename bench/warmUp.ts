/** How fast each client is in the first seconds of its process. */
import { startWorker } from "./measure.ts"
import { median } from "./meter.ts"
import { figure, table } from "./report.ts"
import type { Job } from "./workloads.ts"

const REPORTED_SECONDS = [1, 2, 4, 10]
const PROCESSES = 3

/**
 * Starts a process for each job, and returns each one's calls in each of its seconds. They take turns of a second, so
 * that a period of noise affects all of them alike.
 */
const ratesBySecond = async (jobs: ReadonlyArray<Job>, isReversed: boolean): Promise<Array<Array<number>>> => {
  const runners = await Promise.all(
    jobs.map(async (job) => ({ ...(await startWorker(job)), rates: [] as Array<number> }))
  )
  for (let second = 1; second <= Math.max(...REPORTED_SECONDS); second++) {
    for (const { rates, runRound } of isReversed ? runners.toReversed() : runners)
      rates.push((await runRound(1000)).callsPerSecond)
    process.stderr.write(".")
  }
  await Promise.all(runners.map(({ stop }) => stop()))
  return runners.map(({ rates }) => rates)
}

const withExtremes = (values: ReadonlyArray<number>): string =>
  `${figure(median(values))} (${figure(Math.min(...values))} to ${figure(Math.max(...values))})`

/** Medians over the processes, with the lowest and the highest. The first job is compared with each of the others. */
export const warmUpTable = async (jobs: ReadonlyArray<Job>, processes = PROCESSES): Promise<string> => {
  const runs: Array<Array<Array<number>>> = []
  while (runs.length < processes) runs.push(await ratesBySecond(jobs, runs.length % 2 === 1))
  process.stderr.write("\n")

  const [first, ...others] = jobs.map((job) => `${job.checkout ?? job.client}, calls/s`)
  return table(
    ["Second", first!, ...others.flatMap((name) => [name, "Times"])],
    REPORTED_SECONDS.map((second) => {
      const [ours, ...theirs] = jobs.map((_, job) => runs.map((run) => run[job]![second - 1]!))
      const compared = theirs.flatMap((rates) => [rates, rates.map((rate, run) => ours![run]! / rate)])
      return [String(second), ...[ours!, ...compared].map(withExtremes)]
    })
  )
}
