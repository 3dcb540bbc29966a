import { BaseClient } from "@effect-memcached/core"
import type { MemcachedError } from "@effect-memcached/core/MemcachedError"
import { NodeMemcached } from "@effect-memcached/node"
import { Effect, Logger, Option, Schedule } from "effect"
import * as Assert from "node:assert"
import { setTimeout as sleep } from "node:timers/promises"
import { dice, range } from "../../../core/test/support/dice.ts"
import { burst } from "./burst.ts"
import { type Fault, holdFault, startRun } from "./faults.ts"
import { makeCertificate, startMemcached, tlsArgs } from "./processes.ts"
import { startProxy } from "./proxy.ts"

const TIMEOUT_MILLIS = 250
/** A large value that is getting through may take several timeouts. */
const SLACK_MILLIS = { plain: 1000, tls: 3000 }
const CALLERS = 24
const FAULT_LIMITS = { holdMillis: 500, delayMillis: 400, pieceBytes: 200 }
const FAULTS: ReadonlyArray<Fault> = [
  "cut",
  "cut inside a reply",
  "delay",
  "split",
  "throttle",
  "swallow requests",
  "swallow replies",
  "partition",
  "freeze",
  "kill"
]
const EXPECTED_FAILURES = ["ConnectionFailed", "Timeout", "ServerDown"]

const handles = (): number => process.getActiveResourcesInfo().filter((kind) => /TCPSocket|Timeout/.test(kind)).length

const valueFor = (key: string, sequence: number, size: number): string => `${key}|${sequence}|`.padEnd(size, key)

interface ChaosOptions {
  /** Over TLS, values are of any size up to 100 kB. */
  readonly link?: "plain" | "tls"
  /** On a busy machine the run goes on past its time, until it has so many hits. */
  readonly leastHits?: number
  readonly onTick?: () => void
}

/** Mixed traffic on three real servers while things break. It throws if the client breaks one of its promises. */
export const chaos = async (
  seed: number,
  millis: number,
  { leastHits = 0, link = "plain", onTick }: ChaosOptions = {}
) => {
  const certificate = link === "tls" ? makeCertificate() : undefined
  const servers = await Promise.all(range(3).map(() => startMemcached(certificate && tlsArgs(certificate))))
  const proxies = await Promise.all(servers.map(({ port }) => startProxy(port)))
  for (const proxy of proxies) proxy.state.isRecording = false
  const handlesBefore = handles()
  const report = {
    calls: 0,
    hits: 0,
    failures: new Map<string, number>(),
    faults: new Map<string, number>(),
    slowestMillis: 0
  }
  const addOne = (counts: Map<string, number>, name: string): void => void counts.set(name, (counts.get(name) ?? 0) + 1)
  const { isRunning } = startRun(millis, () => report.hits < leastHits)
  const keys = range(200).map((n) => `key:${n}`)
  const written = new Map<string, number>()
  const lastFaults = new Map<string, ReadonlyArray<string>>()

  const checkValue = (key: string, value: string): void => {
    const sequence = Number(value.split("|")[1])
    Assert.ok(
      value === valueFor(key, sequence, value.length) && sequence <= written.get(key)!,
      `${key} gave ${value.slice(0, 40)}`
    )
    report.hits++
  }

  const breakThings = Effect.fnUntraced(function* (index: number) {
    const [server, proxy, chance] = [servers[index]!, proxies[index]!, dice(seed * 100 + index)]
    while (isRunning()) {
      yield* Effect.sleep(chance.below(300))
      const fault: Fault = chance.pick(FAULTS)
      addOne(report.faults, fault)
      lastFaults.set(proxy.address, [...(lastFaults.get(proxy.address) ?? []), fault].slice(-3))
      yield* holdFault(fault, { proxy, server }, chance, FAULT_LIMITS)
      onTick?.()
    }
  })

  const caller = Effect.fnUntraced(function* (client: BaseClient.Client<string>, id: number) {
    const { below, pick } = dice(seed * 1000 + id)
    // The most that this caller's own counter can hold: its last known value, plus the increments in doubt.
    let ceiling = 0n
    const increment = client.incr(`counter:${id}`, 1, { initial: 1 }).pipe(
      Effect.map((count) => {
        Assert.ok(Option.getOrThrow(count) <= ceiling + 1n, "an increment was applied twice")
        ceiling = Option.getOrThrow(count) > ceiling ? Option.getOrThrow(count) : ceiling
      }),
      Effect.tapError((error) => Effect.sync(() => (ceiling += error.mayHaveApplied ? 1n : 0n)))
    )
    const write = (key: string) => {
      written.set(key, (written.get(key) ?? 0) + 1)
      const size = pick(link === "tls" ? [0, 100, below(20_000), below(100_000)] : [20, 100, 100, 5000])
      return client.set(key, valueFor(key, written.get(key)!, size))
    }
    const read = (key: string) =>
      Effect.map(
        client.get(key),
        Option.map((value) => checkValue(key, value))
      )
    const readMany = () =>
      Effect.map(client.getResult(range(10).map(() => pick(keys))), ({ hits }) =>
        hits.forEach(({ value }, key) => checkValue(key, value))
      )
    const calls = [
      read,
      read,
      write,
      write,
      () => Effect.forEach(range(below(6)), () => write(pick(keys)), { concurrency: "unbounded" }),
      readMany,
      () => increment,
      client.delete,
      (key: string) => Effect.timeoutOption(read(key), below(3))
    ]

    while (isRunning()) {
      const startedAt = performance.now()
      const result = yield* Effect.result<unknown, MemcachedError, never>(pick(calls)(pick(keys)))
      report.calls++
      report.slowestMillis = Math.max(report.slowestMillis, performance.now() - startedAt)
      if (result._tag === "Success") continue
      const { message, reason, server } = result.failure
      Assert.ok(EXPECTED_FAILURES.includes(reason._tag), `${message} (last faults: ${lastFaults.get(server!)})`)
      addOne(report.failures, reason._tag)
      yield* Effect.sleep(1)
    }
  })

  const program = Effect.gen(function* () {
    const options = {
      servers: proxies.map(({ address }) => address),
      timeout: TIMEOUT_MILLIS,
      tls: certificate && { ca: certificate.cert }
    }
    const clients = yield* Effect.forEach(["auto", "text", "binary"] as const, (protocol) =>
      Effect.flatMap(NodeMemcached.make({ ...options, protocol }), BaseClient.make)
    )
    const traffic = range(CALLERS).map((id) => caller(clients[id % clients.length]!.withStrings, id))
    yield* Effect.all([...traffic, ...range(3).map((index) => breakThings(index))], { concurrency: "unbounded" })
    for (const client of clients)
      yield* Effect.retry(client.getMany(keys), { schedule: Schedule.spaced(50), times: 100 })
    // Timeouts are allowed above, which would hide a stall of the client's own making.
    const calm = yield* Effect.flatMap(NodeMemcached.make({ ...options, timeout: "10 seconds" }), BaseClient.make)
    for (const round of range(10)) yield* burst(calm.withStrings, seed + round)
  })
  await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(Logger.layer([]))))

  Assert.ok(report.slowestMillis < TIMEOUT_MILLIS + SLACK_MILLIS[link], `a call took ${report.slowestMillis} ms`)
  for (let tries = 0; tries < 100 && handles() > handlesBefore; tries++) await sleep(20)
  Assert.ok(handles() <= handlesBefore && proxies.every((proxy) => proxy.open() === 0), "a socket or timer is left")
  await Promise.all([...proxies, ...servers].map((each) => each.stop()))
  return report
}
