/** How cost and memory grow with size and with time. Runs in a process of its own, with --expose-gc. */
import { BaseClient } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { Effect, Option } from "effect"
import * as Assert from "node:assert"
import { product } from "./data.ts"
import { median } from "./meter.ts"
import { figure, table } from "./report.ts"
import { Product } from "./schema.ts"

const REPEATS = 7

const timed = Effect.fnUntraced(function* (effect: Effect.Effect<unknown, unknown>) {
  let longestBlock = 0
  let lastTick = performance.now()
  const tick = (): void => {
    longestBlock = Math.max(longestBlock, performance.now() - lastTick)
    lastTick = performance.now()
  }
  const timer = setInterval(tick, 1)
  const startedAt = performance.now()
  yield* effect
  tick()
  clearInterval(timer)
  return { millis: performance.now() - startedAt, longestBlock }
})

/** Nanoseconds per unit at a small and a large size, in alternating runs after one that warms up. */
const compare = Effect.fnUntraced(function* (
  sizes: readonly [number, number],
  run: (size: number) => Effect.Effect<unknown, unknown>,
  times = 1
) {
  const pair = Effect.forEach(sizes, (size) => timed(Effect.suspend(() => run(size))))
  const [, ...runs] = yield* Effect.replicateEffect(pair, REPEATS + 1)
  const [small, large] = sizes.map(
    (size, index) => (median(runs.map((each) => each[index]!.millis)) * 1e6) / size / times
  )
  return { small: small!, large: large!, longestBlock: Math.max(...runs.map((each) => each[1]!.longestBlock)) }
})

const heap = (): number => {
  // Buffers are freed only after the collection that finds them.
  gc!()
  gc!()
  const { arrayBuffers, heapUsed } = process.memoryUsage()
  return (heapUsed + arrayBuffers) / 1e6
}

const sizes = Effect.gen(function* () {
  const client = yield* BaseClient.BaseClient
  const keys = Array.from({ length: 200_000 }, (_, index) => `growth:${index}`)
  yield* client.storeMany(keys.map((key) => ({ key, value: new Uint8Array(100) })))
  const batch = yield* compare([20_000, 200_000], (size) =>
    Effect.map(client.getMany(keys.slice(0, size)), (found) => Assert.equal(found.size, size))
  )

  const read = (size: number) =>
    Effect.map(client.get(`growth:size:${size}`), (value) => Assert.equal(Option.getOrThrow(value).length, size))
  for (const size of [100_000, 1_000_000]) yield* client.set(`growth:size:${size}`, new Uint8Array(size))
  const value = yield* compare(
    [100_000, 1_000_000],
    (size) => Effect.replicateEffect(read(size), 100, { discard: true }),
    100
  )

  return [
    [
      "Time per key, batch of 20,000 and of 200,000",
      `${figure(batch.small)} and ${figure(batch.large)} ns (${figure(batch.large / batch.small)} times)`
    ],
    [
      "Time per byte, value of 100 kB and of 1 MB",
      `${figure(value.small)} and ${figure(value.large)} ns (${figure(value.large / value.small)} times)`
    ],
    ["Longest hold of the event loop, batch of 200,000", `${figure(batch.longestBlock)} ms`]
  ]
})

type Call = (number: number) => Effect.Effect<unknown, unknown>

/** The heap after a tenth of the calls, and after all of them. */
const heapsAfter = (total: number, call: Call) => {
  let calls = 0
  const caller = Effect.fnUntraced(function* (until: number) {
    while (calls < until) yield* call(calls++)
  })
  const heapAfter = (until: number) =>
    Effect.map(Effect.replicateEffect(caller(until), 64, { concurrency: "unbounded" }), heap)
  return Effect.all([heapAfter(total / 10), heapAfter(total)])
}

const heapOver = (title: string, total: number, call: Call) =>
  Effect.map(heapsAfter(total, call), ([early, late]) => [
    `Heap after ${figure(total / 10)} and after ${figure(total)} ${title}`,
    `${figure(early)} and ${figure(late)} MB`
  ])

const MAX_BYTES = 8 * 1024 * 1024

/** Ten times the records whose JSON fits. Each is loaded and then read twice, so that it is admitted. */
const localCache = Effect.gen(function* () {
  const client = yield* BaseClient.BaseClient
  const total = 10 * Math.ceil(MAX_BYTES / JSON.stringify(product(0)).length)
  const request = Effect.fnUntraced(function* (id: number, maxAge: "0 seconds" | "1 minute") {
    const view: BaseClient.Client<typeof Product.Type> = client
      .withSchema(Product)
      .withLocalCache(maxAge, { maxBytes: MAX_BYTES })
    const found = yield* view.getOrLoad(
      `growth:copy:${id}`,
      Effect.sync(() => product(id))
    )
    Assert.equal(found.id, id)
  })
  // Without copies first, so that compiled code and the connection's buffers are not counted.
  const [, before] = yield* heapsAfter(total / 10, (id) => Effect.replicateEffect(request(total + id, "0 seconds"), 3))
  const [early, late] = yield* heapsAfter(total, (id) => Effect.replicateEffect(request(id, "1 minute"), 3))
  return [
    [
      `Heap growth with a local cache, after ${figure(total / 10)} and after ${figure(total)} keys`,
      `${figure(early - before)} and ${figure(late - before)} MB (maxBytes is ${figure(MAX_BYTES / 1e6)} MB)`
    ]
  ]
})

const memory = BaseClient.BaseClient.use(({ withStrings: client }) => {
  const load = Effect.succeed("value")
  return Effect.all([
    heapOver("calls", 1e7, (n) =>
      n % 4 === 0 ? client.set(`growth:${n % 5000}`, "value") : client.get(`growth:${n % 5000}`)
    ),
    heapOver("keys loaded", 1e6, (n) => client.getOrLoad(`growth:load:${n}`, load)),
    heapOver("tenants", 2e5, (n) => client.namespace(`tenant${n}`).getOrLoad("k", load))
  ])
})

// Each part has a client of its own, so that memory which one frees does not count for the next.
const parts = [localCache, sizes, memory].map((part) =>
  Effect.provide(part, NodeMemcached.layer({ servers: process.argv[2]! }))
)
console.log(table(["Measure", "Result"], (await Effect.runPromise(Effect.all(parts))).flat()))
