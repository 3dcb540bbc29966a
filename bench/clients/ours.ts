import { BaseClient, PoolingReadRepair } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { Effect, Option, Schema, Scope } from "effect"
import * as Assert from "node:assert"
import type { Driver, Meter } from "../meter.ts"
import type { Data, Job } from "../workloads.ts"

type Value = string | Uint8Array
type Call = Effect.Effect<unknown, unknown>

const Record = Schema.Struct({ text: Schema.String })

/** `job.client` is "effect-memcached" for the default options, or names one variation on them. */
export const connect = Effect.fnUntraced(function* (job: Job, data: Data) {
  const { client: variant, servers, workload } = job
  const backend = yield* NodeMemcached.make({
    servers,
    tls: job.ca !== undefined && { ca: job.ca },
    telemetry: variant !== "no telemetry"
  })
  const base = yield* BaseClient.make(backend)
  const simple: BaseClient.SimpleClient<Uint8Array> =
    variant === "three replicas"
      ? yield* PoolingReadRepair.make({
          replicas: yield* Effect.forEach(servers, (server) => NodeMemcached.make({ servers: server })),
          readRepairProbability: 0.1,
          setAcks: "all"
        })
      : base
  const client = (job.kind === "strings" ? simple.withStrings : simple) as BaseClient.SimpleClient<Value>
  const records = simple.withSchema(Record)
  const counters = base.withStrings
  const { batches, keys, values } = data

  const get = (index: number): Effect.Effect<Option.Option<Value>, unknown> =>
    variant === "withSchema"
      ? Effect.map(
          records.get(keys[index]!),
          Option.map(({ text }) => text)
        )
      : client.get(keys[index]!)
  const set = (index: number): Call =>
    variant === "withSchema"
      ? records.set(keys[index]!, { text: String(values[index]) })
      : client.set(keys[index]!, values[index]!)
  const checkAll = Effect.forEach(keys, (_, index) =>
    Effect.map(get(index), (value) => data.check(index, Option.getOrUndefined(value)))
  )

  yield* Effect.forEach(keys, (_, index) => set(index))
  yield* counters.set(data.counterKey, "0")
  const increment = (current: Option.Option<string>): string => String(Number(Option.getOrThrow(current)) + 1)

  let next = 0
  const { operation } = workload
  const call = (index: number): Call => {
    if (operation === "get") return get(index)
    if (operation === "set") return set(index)
    return operation === "cas"
      ? counters.update(data.counterKey, increment)
      : client.getMany(batches[index % batches.length]!)
  }

  // `whileLoop` is to Effect what the callbacks are to the peers: its cheapest loop.
  const caller = (meter: Meter): Call => {
    let index = 0
    let begun = 0
    return Effect.whileLoop({
      while: () => !meter.isOver,
      body: () => {
        begun = meter.begin()
        return call((index = next++ % keys.length))
      },
      step: (result) => {
        if (operation === "get") data.check(index, (result as Option.Some<Value>).value)
        if (operation === "batch")
          data.checkBatch(index % batches.length, (key) => (result as Map<string, Value>).get(key))
        meter.end(begun)
      }
    })
  }

  const driver: Driver = {
    run: (meter) => {
      const callers = Effect.replicateEffect(
        Effect.suspend(() => caller(meter)),
        workload.inFlight,
        {
          concurrency: "unbounded",
          discard: true
        }
      )
      return Effect.runPromise(variant === "tracing" ? Effect.withSpan(callers, "bench") : callers)
    },
    get: (index, done) => void Effect.runFork(Effect.map(get(index), (value) => done(Option.getOrThrow(value)))),
    verify: async (calls) => {
      await Effect.runPromise(checkAll)
      if (workload.operation === "cas")
        Assert.equal(Option.getOrThrow(await Effect.runPromise(counters.get(data.counterKey))), String(calls))
    }
  }
  return driver
}, Scope.provide(Scope.makeUnsafe()))
