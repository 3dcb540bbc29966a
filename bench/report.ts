import { ratiosByRound, type Score, timesAsFast } from "./measure.ts"
import { median, quantile } from "./meter.ts"
import { BARE, BENTOCACHE, OURS } from "./workloads.ts"

/** Formats a number to three significant digits. */
export const figure = (value: number): string =>
  Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 3 })

export const table = (header: ReadonlyArray<string>, rows: ReadonlyArray<ReadonlyArray<string>>): string => {
  const widths = header.map((title, column) => Math.max(title.length, ...rows.map((row) => row[column]!.length)))
  const line = (cells: ReadonlyArray<string>): string =>
    `| ${cells.map((cell, column) => cell.padEnd(widths[column]!)).join(" | ")} |`
  return [line(header), line(widths.map((width) => "-".repeat(width))), ...rows.map(line), ""].join("\n")
}

/** The median, and the range of the middle half of the rounds. */
const withRange = (byRound: ReadonlyArray<number>): string =>
  `${figure(median(byRound))} (${figure(quantile(byRound, 0.25))} to ${figure(quantile(byRound, 0.75))})`

export const NO_REDIS = `${BENTOCACHE}: not run, as redis-server is not on PATH`

/** For batches, `keysPerCall` adds the time that a key takes. */
export const scoreTable = (scores: ReadonlyArray<Score>, keysPerCall?: number): string =>
  table(
    ["Client", "Calls/s", "Share of the first", "CPU µs/call", "p99 ms", ...(keysPerCall ? ["µs/key"] : [])],
    scores.map((score) => [
      score.client,
      withRange(score.rates),
      figure(timesAsFast(score, scores[0]!)),
      figure(score.cpuMicrosPerCall),
      figure(score.p99Millis),
      ...(keysPerCall ? [figure(1e6 / score.callsPerSecond / keysPerCall)] : [])
    ])
  )

/** The scores of one workload, with this client's first. */
export interface TitledScores {
  readonly title: string
  readonly scores: ReadonlyArray<Score>
  /** BentoCache was to run, and could not. */
  readonly lacksRedis?: boolean
}

/** A row for the fastest peer, and one for BentoCache if that is another. */
const summaryRows = ({ lacksRedis, scores, title }: TitledScores): ReadonlyArray<ReadonlyArray<string>> => {
  const ours = scores[0]!
  const bare = scores.find(({ client }) => client === BARE)
  const rows = scores
    .filter(({ client }) => client !== OURS && client !== BARE)
    .toSorted((a, b) => timesAsFast(ours, a) - timesAsFast(ours, b))
    .filter(({ client }, rank) => rank === 0 || client === BENTOCACHE)
    .map((peer) => [
      `${peer.client}: ${withRange(peer.rates)}`,
      withRange(ratiosByRound(ours, peer)),
      `${figure(ours.cpuMicrosPerCall)} / ${figure(peer.cpuMicrosPerCall)}`,
      `${figure(ours.p99Millis)} / ${figure(peer.p99Millis)}`,
      bare === undefined ? "" : figure(bare.callsPerSecond)
    ])
  if (lacksRedis) rows.push([NO_REDIS, "", "", "", ""])
  return rows.map((row, index) => (index === 0 ? [title, withRange(ours.rates), ...row] : ["", "", ...row]))
}

export const summaryTable = (results: ReadonlyArray<TitledScores>): string =>
  table(
    ["Workload", "Calls/s", "Fastest peer", "Times", "CPU µs, ours / peer", "p99 ms, ours / peer", "Bare socket"],
    results.flatMap(summaryRows)
  )

/** One panel of bars for each workload, each scaled to its own fastest client. */
export const chart = (panels: ReadonlyArray<TitledScores>): string => {
  const parts: Array<string> = []
  let y = 0
  for (const { scores, title } of panels) {
    parts.push(`<text x="12" y="${(y += 28)}" font-weight="600">${title} (calls a second)</text>`)
    const best = Math.max(...scores.map((score) => score.callsPerSecond))
    for (const { callsPerSecond, client } of scores.toSorted((a, b) => b.callsPerSecond - a.callsPerSecond)) {
      const width = Math.max(1, Math.round((callsPerSecond / best) * 420))
      y += 21
      parts.push(
        `<text x="140" y="${y}" text-anchor="end">${client}</text>`,
        `<rect x="148" y="${y - 12}" width="${width}" height="15" rx="2" fill="${client === OURS ? "#2563eb" : "#9ca3af"}"/>`,
        `<text x="${154 + width}" y="${y}">${figure(callsPerSecond)}</text>`
      )
    }
  }
  const frame = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 650 ${y + 16}" width="650" font-family="system-ui, sans-serif" font-size="13" fill="#111827">`
  return [frame, '<rect width="100%" height="100%" rx="6" fill="#fff"/>', ...parts, "</svg>", ""].join("\n")
}
