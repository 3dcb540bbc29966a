/** `pnpm soak [minutes] [seed] [tls]`: the chaos test, the history check and the freshness test, each for that long, with a report. */
import { checkFreshness } from "../freshness/run.ts"
import { checkHistories } from "../history/run.ts"
import { provide } from "./binaries.ts"
import { chaos } from "./chaos.ts"

const [minutes = 3, seed = 1] = process.argv.slice(2, 4).map(Number)
const link = process.argv[4] === "tls" ? "tls" : "plain"
if (!(minutes > 0 && minutes <= 600)) throw new Error("Give a number of minutes up to 600.")
const advice = provide(link === "tls" ? ["memcached", "openssl"] : ["memcached"])
if (advice !== undefined) throw new Error(`To run the soak test, ${advice}.`)

const heaps: Array<string> = []
let sampledAt = performance.now()
const sampleHeap = (): void => {
  if (performance.now() - sampledAt < (minutes * 60_000) / 10) return
  sampledAt = performance.now()
  gc!()
  heaps.push((process.memoryUsage().heapUsed / 1e6).toFixed(1))
  console.log(`heap ${heaps.at(-1)} MB`)
}

const report = await chaos(seed, minutes * 60_000, { link, onTick: sampleHeap })
console.log({ seed, ...report, heapGrowthMB: (Number(heaps.at(-1)) - Number(heaps[0])).toFixed(1) })

const { violation, ...histories } = await checkHistories({ seed, millis: minutes * 60_000 })
console.log(histories)
if (violation !== undefined) throw new Error(violation)

const VARIANTS = [
  { protocol: "meta" },
  { protocol: "meta", ejects: true },
  { protocol: "text" },
  { protocol: "binary" }
] as const
const endsAt = performance.now() + minutes * 60_000
for (let run = 0; performance.now() < endsAt; run++) {
  const options = { ...VARIANTS[run % VARIANTS.length]!, seed: seed + run, rounds: 10, deliveryMillis: 2500 }
  const { violation: oldValue, ...freshness } = await checkFreshness(options)
  console.log(JSON.stringify({ ...options, ...freshness }))
  if (oldValue !== undefined) throw new Error(oldValue)
}
