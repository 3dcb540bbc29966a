import { BaseClient, Change, MemcachedMetrics, Twemcache } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { assert } from "@effect/vitest"
import { Context, Effect, Layer, Metric, Stream, Tracer } from "effect"
import { connect, failsWith, live, memcached, observed, range, step } from "../support/fixtures.ts"

const KEYS = ["a", "b"]
const TTL = { ttl: "1 minute" }
const STRICT = { onCacheError: "fail" }

/** For each method: the operation that it is counted under, and a call of it. */
const failing = {
  get: ["get", (client) => client.get("k")],
  getWithFlag: ["get", (client) => client.getWithFlag("k")],
  getMany: ["BATCH get", (client) => client.getMany(KEYS)],
  gets: ["gets", (client) => client.gets("k")],
  getsMany: ["BATCH gets", (client) => client.getsMany(KEYS)],
  getAndTouch: ["gat", (client) => client.getAndTouch("k", TTL)],
  set: ["set", (client) => client.set("k", "v")],
  setMany: ["BATCH set", (client) => client.setMany(KEYS.map((key) => [key, "v"]))],
  store: ["set", (client) => client.store("k", "v")],
  add: ["add", (client) => client.add("k", "v")],
  replace: ["replace", (client) => client.replace("k", "v")],
  checkAndSet: ["cas", (client) => client.checkAndSet("k", "v", "1")],
  append: ["append", (client) => client.append("k", "v")],
  prepend: ["prepend", (client) => client.prepend("k", "v")],
  delete: ["delete", (client) => client.delete("k")],
  checkAndDelete: ["delete", (client) => client.checkAndDelete("k", "1")],
  incr: ["incr", (client) => client.incr("k")],
  decr: ["decr", (client) => client.decr("k")],
  touch: ["touch", (client) => client.touch("k", TTL)],
  update: ["gets", (client) => client.update("k", () => "v")],
  modify: ["gets", (client) => client.modify("k", () => Effect.succeed([0, Change.keep]))],
  getOrLoad: ["get", (client) => client.getOrLoad("k", Effect.succeed("v"), STRICT)],
  getOrLoadMany: ["BATCH get", (client) => client.getOrLoadMany(KEYS, () => Effect.succeed(new Map()), STRICT)],
  markStale: ["gets", (client) => client.markStale("k")],
  scan: ["scan", (client) => Stream.runDrain(client.scan())],
  flushAll: ["flush_all", (client) => client.flushAll],
  getv: ["get", (client) => client.getv("k")],
  getvMany: ["BATCH get", (client) => client.getvMany(KEYS)],
  upsert: ["gets", (client) => client.upsert("k", "v", 1)]
}

/** These give their failures as part of the result. */
const succeeding = {
  getResult: ["BATCH get", (client) => client.getResult(KEYS)],
  getsResult: ["BATCH gets", (client) => client.getsResult(KEYS)],
  getvResult: ["BATCH get", (client) => client.getvResult(KEYS)],
  storeMany: ["BATCH set", (client) => client.storeMany(KEYS.map((key) => ({ key, value: "v" })))],
  deleteMany: ["BATCH delete", (client) => client.deleteMany(KEYS)],
  stats: ["stats", (client) => client.stats()],
  version: ["version", (client) => client.version]
}

/** Their commands fail, and they succeed all the same. Each has tests of its own. */
const INVALIDATING = ["invalidate", "invalidateAll", "invalidateTags"]

const SENDING_NOTHING = [
  "adapt",
  "health",
  "namespace",
  "serverFor",
  "withBytes",
  "withLocalCache",
  "withSchema",
  "withStrings",
  "withTtl"
]

const traced = Effect.fnUntraced(function* (call) {
  const spans: Array<any> = []
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] })
  const exit = yield* Effect.exit(Effect.withTracer(Effect.withSpan(call, "request"), tracer))
  return { exit, spans: spans.filter(({ kind }) => kind === "client") }
})

const durations = Effect.map(Metric.snapshot, (metrics) =>
  metrics.filter(({ id }) => id === MemcachedMetrics.operationDuration.id)
)

live("against a dead server, each method's span and duration say what its caller saw", function* () {
  const server = yield* memcached()
  yield* step(server.stop)
  const table = Object.entries<any>({ ...failing, ...succeeding })
  for (const [method, [operation, call]] of table) {
    yield* observed(function* () {
      const layer = Layer.provideMerge(Twemcache.layer, NodeMemcached.layer({ servers: server.address }))
      const context = yield* Layer.build(Layer.fresh(layer))
      const versioned = Context.get(context, Twemcache.Twemcache).withStrings
      assert.sameMembers(Object.keys(versioned), [...table.map(([name]) => name), ...INVALIDATING, ...SENDING_NOTHING])
      const plain = Context.get(context, BaseClient.BaseClient).withStrings

      const { exit, spans } = yield* traced(call(method in plain ? plain : versioned))
      const [outcome, errorType] = method in failing ? ["Failure", "ConnectionFailed"] : ["Success", undefined]
      const summary = (attributes) =>
        ["db.operation.name", "error.type", "server.address"].map((name) => attributes[name])
      const expected = [operation, errorType, "127.0.0.1"]
      assert.deepStrictEqual(
        {
          method,
          exit: exit._tag,
          spans: spans.map((span) => [span.status.exit._tag, ...summary(Object.fromEntries(span.attributes))]),
          durations: (yield* durations).map(({ attributes, state }: any) => [state.count, ...summary(attributes)])
        },
        { method, exit: outcome, spans: [[outcome, ...expected]], durations: [[1, ...expected]] }
      )
    })
  }
})

live("with one of two servers dead, a batch is an error only if it fails, and names no server", function* () {
  const servers = [yield* memcached(), yield* memcached()]
  yield* step(servers[1].stop)
  yield* observed(function* () {
    const client = yield* connect({ servers: servers.map(({ address }) => address) })
    assert.isEmpty((yield* Metric.snapshot).filter(({ type }) => type === "Histogram"))
    const keys = range(50).map(String)
    const { spans } = yield* traced(
      Effect.andThen(client.getResult(keys), failsWith("ConnectionFailed", client.getMany(keys)))
    )
    assert.deepStrictEqual(
      spans.map(({ attributes, status }) => [status.exit._tag, attributes.has("memcached.failures")]),
      [
        ["Success", true],
        ["Failure", true]
      ]
    )
    assert.deepStrictEqual(
      (yield* durations).map(({ attributes }: any) => [attributes["error.type"], attributes["server.address"]]),
      [
        [undefined, undefined],
        ["ConnectionFailed", undefined]
      ]
    )
  })
})
