import { BaseClient, MemcachedRateLimiter, PoolingReadRepair, TaggedCache } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { Duration, Effect, type Exit, Layer, ManagedRuntime, Option, Scope, Tracer } from "effect"
import { RateLimiter } from "effect/persistence"
import * as Assert from "node:assert"
import { type Data, RATE_LIMIT, tagsOf } from "../data.ts"
import type { Driver, Meter } from "../meter.ts"
import { Product } from "../schema.ts"
import { type Job, mixedOperation, type Workload } from "../workloads.ts"

type Call = Effect.Effect<unknown, unknown>

interface Operation {
  call(index: number): Call
  /** Throws if the call's result is wrong. Writes are checked at the end instead. */
  check(index: number, result: unknown): void
}

let endedSpans = 0

/** Keeps its attributes as any tracer's span would, and is counted where another would be exported. */
class CountedSpan extends Tracer.NativeSpan {
  override end(time: bigint, exit: Exit.Exit<unknown, unknown>): void {
    super.end(time, exit)
    if (this.kind === "client") endedSpans++
  }
}
const tracer = Tracer.make({ span: (options) => new CountedSpan(options) })

const open = Effect.fnUntraced(function* ({ ca, servers, workload }: Job) {
  const { compression, keyPrefix, readRepairProbability, telemetry } = workload
  const options = { compression, keyPrefix, telemetry, tls: ca !== undefined && { ca } }
  if (readRepairProbability === undefined)
    return yield* BaseClient.make(yield* NodeMemcached.make({ ...options, servers }))
  const replicas = yield* Effect.forEach(servers, (server) => NodeMemcached.make({ ...options, servers: server }))
  // Replicas are only given gets and sets.
  const simple = yield* PoolingReadRepair.make({ replicas, readRepairProbability, setAcks: "all" })
  return simple as unknown as BaseClient.Client<Uint8Array>
})

type Client = BaseClient.Client<unknown>

/** `clientFor` returns the view that holds a key. `onLoad` is called for each key that is loaded. */
const operations = (
  client: Client,
  clientFor: (index: number) => Client,
  limiter: RateLimiter.RateLimiter,
  data: Data,
  onLoad: (key: string, index: number) => void
): Record<Workload["operation"], Operation> => {
  const { batches, counterKey, decoded, keys, sequence } = data
  const window = Duration.seconds(RATE_LIMIT.windowSeconds)
  const counters = client.withStrings
  const increment = (current: Option.Option<string>): string => String(Number(Option.getOrThrow(current)) + 1)
  const load = (key: string): Call => Effect.suspend(() => Effect.die(`${key} should have been a hit`))
  const loadMany = () => Effect.die("They should all have been hits")
  const checkBatch: Operation["check"] = (index, result) =>
    data.checkBatch(index % batches.length, (key) => (result as Map<string, unknown>).get(key))
  const checkValue: Operation["check"] = (index, result) => data.check(index, result)
  const cacheAside: Record<ReturnType<typeof mixedOperation>, Operation> = {
    getOrLoad: {
      call: (index) => clientFor(index).getOrLoad(keys[index]!, load(keys[index]!), { ttl: "5 minutes" }),
      check: checkValue
    },
    miss: {
      call: (index) => {
        const key = data.newKey(index)
        const loader = Effect.sync(() => (onLoad(key, index), decoded[index]))
        return client.getOrLoad(key, loader, { ttl: "5 minutes" })
      },
      check: checkValue
    },
    set: { call: (index) => client.set(keys[index]!, decoded[index]), check: () => {} }
  }
  return {
    ...cacheAside,
    mixed: {
      call: (index) => cacheAside[mixedOperation(index)].call(index),
      check: (index, result) => cacheAside[mixedOperation(index)].check(index, result)
    },
    sequence: {
      call: (position) => {
        const index = sequence.index(position)
        const key = keys[index]!
        return sequence.isWrite(position)
          ? client.set(key, decoded[index])
          : client.getOrLoad(key, load(key), { ttl: "5 minutes", name: "products" })
      },
      check: (position, result) => data.checkAt(position, result)
    },
    get: {
      call: (index) => client.get(keys[index]!),
      check: (index, result) => data.check(index, (result as Option.Some<unknown>).value)
    },
    batch: { call: (index) => client.getMany(batches[index % batches.length]!), check: checkBatch },
    loadBatch: {
      call: (index) => client.getOrLoadMany(batches[index % batches.length]!, loadMany, { ttl: "5 minutes" }),
      check: checkBatch
    },
    incr: {
      call: (index) => client.incr(keys[index]!),
      check: (index, result) => data.checkIncrement(index, (result as Option.Some<bigint>).value)
    },
    limit: {
      call: (index) =>
        limiter.consume({ key: keys[index]!, algorithm: "fixed-window", limit: RATE_LIMIT.tokens, window }),
      check: (index, result) => data.checkRemaining(index, (result as RateLimiter.ConsumeResult).remaining)
    },
    cas: { call: () => counters.update(counterKey, increment), check: () => {} }
  }
}

/** Keeps the workload's calls in flight, from callers of the style that it names. */
const runner = ({ callers, inFlight, span }: Workload, { call, check }: Operation, keys: number): Driver["run"] => {
  let next = 0

  // `whileLoop` is Effect's cheapest loop, which makes it the fair match for the peers' callbacks.
  const whileLoop = (meter: Meter): Call => {
    let index = 0
    let begun = 0
    return Effect.whileLoop({
      while: () => !meter.isOver,
      body: () => {
        begun = meter.begin()
        return call((index = next++ % keys))
      },
      step: (result) => {
        check(index, result)
        meter.end(begun)
      }
    })
  }

  const gen = (meter: Meter): Call =>
    Effect.gen(function* () {
      while (!meter.isOver) {
        const begun = meter.begin()
        const index = next++ % keys
        check(index, yield* call(index))
        meter.end(begun)
      }
    })

  if (callers === "runPromise") {
    const runtime = ManagedRuntime.make(Layer.empty)
    const caller = async (meter: Meter): Promise<void> => {
      while (!meter.isOver) {
        const begun = meter.begin()
        const index = next++ % keys
        check(index, await runtime.runPromise(call(index)))
        meter.end(begun)
      }
    }
    return async (meter) => void (await Promise.all(Array.from({ length: inFlight }, () => caller(meter))))
  }

  return (meter) => {
    const caller = Effect.suspend(() => (callers === "gen" ? gen(meter) : whileLoop(meter)))
    const all = Effect.replicateEffect(caller, inFlight, { concurrency: "unbounded", discard: true })
    const inSpan = span === undefined ? all : Effect.withSpan(all, "bench")
    return Effect.runPromise(span === "tracer" ? Effect.withTracer(inSpan, tracer) : inSpan)
  }
}

export const connect = Effect.fnUntraced(function* (job: Job, data: Data) {
  const { kind, workload } = job
  const { counterKey, decoded, keys, tenants } = data
  const root = yield* open(job)
  const bytes = workload.namespace ? root.namespace("shop") : workload.withTtl ? root.withTtl("1 hour") : root
  const strings = bytes.withStrings
  const products = bytes.withSchema(Product)
  const records: unknown = workload.tagged ? TaggedCache.make(products, tagsOf) : products
  const client = { bytes, strings, records }[kind] as Client
  const clientFor = (index: number): Client =>
    tenants.length === 0 ? client : (root.namespace(tenants[index % tenants.length]!).withSchema(Product) as Client)

  yield* Effect.promise(() =>
    data.forEachKey((index) => Effect.runPromise(clientFor(index).set(keys[index]!, decoded[index])))
  )
  yield* strings.set(counterKey, "0")

  const limiter = yield* RateLimiter.make.pipe(
    Effect.provide(MemcachedRateLimiter.layerStore),
    Effect.provideService(BaseClient.BaseClient, root)
  )
  const loadedKeys: Array<string> = []
  // Only the measured calls use copies, so that `verify` sees what the servers hold.
  const measured: Client =
    workload.localCacheMillis === undefined ? client : client.withLocalCache(Duration.millis(workload.localCacheMillis))
  const operation = operations(measured, clientFor, limiter, data, (key, index) => (loadedKeys[index] = key))[
    workload.operation
  ]
  const get = (index: number, key = keys[index]!): Call => Effect.map(clientFor(index).get(key), Option.getOrUndefined)
  const driver: Driver = {
    run: runner(workload, operation, data.sequence.length),
    get: (index, done) => void Effect.runFork(Effect.map(get(index), done)),
    call: operation.call,
    verify: async (calls) => {
      await data.forEachKey(async (index) => data.check(index, await Effect.runPromise(get(index))))
      for (const [index, key] of loadedKeys.entries())
        if (key !== undefined) data.check(index, await Effect.runPromise(get(index, key)))
      if (workload.operation === "cas")
        Assert.equal(Option.getOrThrow(await Effect.runPromise(strings.get(counterKey))), String(calls))
      if (workload.span === "tracer") Assert.equal(endedSpans, calls)
    }
  }
  return driver
}, Scope.provide(Scope.makeUnsafe()))
