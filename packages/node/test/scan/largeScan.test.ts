/** Scans of more keys than the client keeps for a reader that has paused. */
import { assert } from "@effect/vitest"
import { Effect, Pull, Stream } from "effect"
import * as V8 from "node:v8"
import * as Vm from "node:vm"
import { all, connect, eventually, failsWith, gives, live, memcached, range, raw, statOf } from "../support/fixtures.ts"

V8.setFlagsFromString("--expose-gc")
const collectGarbage = Vm.runInNewContext("gc")

const usedMegabytes = () => {
  // Buffers are freed only after the collection that finds them.
  for (const _ of range(2)) collectGarbage()
  const { arrayBuffers, heapUsed } = process.memoryUsage()
  return (arrayBuffers + heapUsed) / 2 ** 20
}

const SLICE = 50_000

const fill = Effect.fnUntraced(function* (server, from, to, keyLength) {
  for (let start = from; start < to; start += SLICE) {
    const sets = range(SLICE).map((n) => `set ${String(start + n).padStart(keyLength, "0")} 0 0 1 noreply\r\nv\r\n`)
    yield* raw(server, sets.join(""))
  }
})

const filled = Effect.fnUntraced(function* (count, keyLength, hashPower) {
  const server = yield* memcached(["-m", "256", "-o", `hashpower=${hashPower}`])
  yield* fill(server, 0, count, keyLength)
  const client = yield* connect({ servers: server.address, timeout: "3 seconds" })
  // Counted before any scan, as the server is slow to forget a scan's connection.
  const connections = yield* statOf(client, "curr_connections")
  return { server, client, untilNoScan: eventually(gives(statOf(client, "curr_connections"), connections), 30_000) }
})

/** Takes the first keys, and waits until the scan has hung up for want of room. */
const pausedScan = Effect.fnUntraced(function* ({ client, untilNoScan }, onKeys: any = () => Effect.void) {
  const next = Effect.flatMap(yield* Stream.toPull(client.scan()), onKeys)
  yield* next
  yield* untilNoScan
  return { rest: Pull.catchDone(Effect.forever(next), () => Effect.void) }
})

const keyChecker = (count) => {
  const seen = new Uint8Array(count)
  return {
    add: (keys) => Effect.sync(() => keys.forEach((key) => seen[Number(key)]++)),
    check: () => assert.strictEqual(seen.filter((times) => times !== 1).length, 0, "keys not seen exactly once")
  }
}

live("a million keys pass in bounded memory, and a paused reader holds up no other call", function* () {
  const setup = yield* filled(1_000_000, 40, 20)
  const { client } = setup
  const { add, check } = keyChecker(1_000_000)
  const before = usedMegabytes()
  const growth: Array<number> = []
  let groups = 0
  const { rest } = yield* pausedScan(setup, (keys) =>
    Effect.map(add(keys), () => void (++groups % 200 === 0 && growth.push(usedMegabytes() - before)))
  )
  growth.push(usedMegabytes() - before)
  // Enough keys to need every one of the server's item locks.
  assert.strictEqual((yield* client.getMany(range(20_000).map((n) => String(n).padStart(40, "0")))).size, 20_000)
  assert.lengthOf(yield* Stream.runCollect(Stream.take(client.scan(), 1)), 1)
  yield* rest
  check()
  assert.isBelow(Math.max(...growth), 25)
})

live("a slow reader that deletes every key that it is given misses none", function* () {
  const setup = yield* filled(100_000, 240, 17)
  const { client } = setup
  const { add, check } = keyChecker(100_000)
  const { rest } = yield* pausedScan(setup, (keys) => Effect.andThen(add(keys), client.deleteMany(keys)))
  yield* rest
  check()
  yield* gives(statOf(client, "curr_items"), "0")
})

live("keys that are rewritten during a pause are still listed once", function* () {
  const setup = yield* filled(50_000, 240, 16)
  const { server } = setup
  const { add, check } = keyChecker(50_000)
  const { rest } = yield* pausedScan(setup, add)
  yield* fill(server, 0, 50_000, 240)
  yield* rest
  check()
})

live("scans of one server run one at a time", function* () {
  const { client } = yield* filled(100_000, 10, 17)
  yield* gives(all(range(3).map(() => Stream.runCount(client.scan()))), [100_000, 100_000, 100_000])
})

live("a paused scan fails if it cannot find its place again", function* () {
  const setup = yield* filled(50_000, 240, 16)
  const { client, server } = setup
  const beforeGrowth = yield* pausedScan(setup)
  yield* fill(server, 50_000, 150_000, 10)
  yield* eventually(gives(statOf(client, "hash_power_level"), "17"))
  yield* failsWith("ServerError", beforeGrowth.rest, /changed too much/)

  const beforeFlush = yield* pausedScan(setup)
  yield* client.flushAll
  yield* failsWith("ServerError", beforeFlush.rest, /changed too much/)
})

live("keys whose TTL is extended during a pause are still listed", function* () {
  const setup = yield* filled(50_000, 240, 16)
  const { client, server } = setup
  const touchAll = (seconds) =>
    raw(
      server,
      range(50_000)
        .map((n) => `touch ${String(n).padStart(240, "0")} ${seconds} noreply\r\n`)
        .join("")
    )
  const { add, check } = keyChecker(50_000)
  yield* touchAll(8)
  const firstExpiry = Number(yield* statOf(client, "time")) + 8
  const { rest } = yield* pausedScan(setup, add)
  yield* touchAll(600)
  yield* eventually(
    Effect.map(statOf(client, "time"), (time) => assert.isAbove(Number(time), firstExpiry)),
    20_000
  )
  yield* rest
  check()
})

live("the dump goes on being read while its reader does synchronous work", function* () {
  const { client } = yield* filled(200_000, 40, 18)
  let ticks = 0
  const ticker = setInterval(() => ticks++, 1)
  yield* Effect.addFinalizer(() => Effect.sync(() => clearInterval(ticker)))
  const keysByTick = new Map<number, number>()
  const work = Effect.sync(() => {
    keysByTick.set(ticks, (keysByTick.get(ticks) ?? 0) + 1)
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20)
  })
  // Few enough keys that the dump is still open.
  yield* Stream.runForEach(Stream.take(client.scan(), 4), () => work)
  assert.isAtMost(Math.max(...keysByTick.values()), 2)
})
