import { MemcachedMetrics } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Effect, Metric, Option, Schema, Tracer } from "effect"
import { inspect } from "node:util"
import { vi } from "vitest"
import { gives } from "../support/fixtures.ts"
import { onEveryTarget } from "../support/targets.ts"

const spansOf = (effect) => {
  const spans = []
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] })
  return Effect.map(Effect.withTracer(effect, tracer), () => spans.filter((span) => span.kind === "client"))
}

onEveryTarget((test) => {
  test("a call inside a sampled span has a client span, without key or value", function* (client) {
    const calls = Effect.all([
      client.set("secret-key", "secret-value"),
      client.get("secret-key"),
      client.getMany(["secret-key", "none"]),
      Effect.ignore(client.get("secret key"))
    ])
    yield* gives(spansOf(calls), [])
    yield* gives(spansOf(Effect.withSpan(calls, "request", { sampled: false })), [])

    const spans = yield* spansOf(Effect.withSpan(calls, "request"))
    const [host, port] = (yield* client.serverFor("k")).split(":")
    const [, get, batch, failed] = spans.map((span) => Object.fromEntries(span.attributes))
    assert.deepStrictEqual(
      spans.map((span) => `${span.parent.value.name} ${span.name}`),
      ["request set", "request get", "request BATCH get", "request get"]
    )
    assert.deepStrictEqual(get, {
      "db.system.name": "memcached",
      "db.operation.name": "get",
      "server.address": host,
      "server.port": Number(port),
      "memcached.hits": 1,
      "memcached.misses": 0
    })
    assert.deepInclude(batch, { "db.operation.batch.size": 2, "memcached.hits": 1, "memcached.misses": 1 })
    assert.deepInclude(failed, { "error.type": "InvalidKey" })
    assert.notInclude(
      inspect(
        spans.map(({ attributes, status }) => [attributes, status]),
        { depth: 9 }
      ),
      "secret"
    )
  })

  test(
    "keys go into spans on request",
    function* (client) {
      const [span] = yield* spansOf(Effect.withSpan(client.get("k"), "request"))
      assert.strictEqual(span.attributes.get("db.query.text"), "get k")
    },
    { telemetry: { captureKeys: true } }
  )

  test("clients add up in one series, with a well-formed histogram", function* (client, { count, open }) {
    for (const each of [client, yield* open]) yield* Effect.replicateEffect(each.get("k"), 10, { concurrency: 5 })
    yield* gives(count(MemcachedMetrics.misses), 20)
    const { buckets, max, min, sum } = yield* Metric.value(MemcachedMetrics.latency)
    assert.isTrue(min > 0 && sum >= min * 19.99 && sum <= max * 20.01)
    for (const [bound, below] of buckets)
      assert.deepStrictEqual([below > 0, below === 20], [bound >= min, bound >= max])
  })

  test("durations are kept by operation and error, under OpenTelemetry's name", function* (client) {
    yield* Effect.all([
      client.get("k"),
      client.get("k"),
      client.setMany([
        ["a", "v"],
        ["b", "v"]
      ]),
      Effect.ignore(client.get("bad key"))
    ])
    const series = (yield* Metric.snapshot).filter(({ id }) => id === MemcachedMetrics.operationDuration.id)
    assert.deepStrictEqual(
      series.map(({ attributes, state }: any) => [
        attributes["db.operation.name"],
        attributes["error.type"],
        state.count
      ]),
      [
        ["get", undefined, 2],
        ["BATCH set", undefined, 1],
        ["get", "InvalidKey", 1]
      ]
    )
  })

  test("Effect's default tracer, which exports nothing, is given no spans", function* (client) {
    const span = vi.spyOn(Tracer.nativeTracer, "span")
    yield* Effect.addFinalizer(() => Effect.sync(() => span.mockRestore()))
    yield* Effect.withSpan(Effect.withTracer(Effect.withSpan(client.get("k"), "request"), Tracer.nativeTracer), "outer")
    assert.deepStrictEqual(
      span.mock.calls.map(([{ name }]) => name),
      ["outer", "request"]
    )
  })

  for (const telemetry of [true, false]) {
    test(
      `metrics with telemetry ${telemetry}`,
      function* (client, { count }) {
        yield* client.set("k", "v")
        const { token } = Option.getOrThrow(yield* client.gets("k"))
        yield* Effect.replicateEffect(client.checkAndSet("k", "v", token), 2)
        yield* client.getResult(["k", "none", "bad key"])
        yield* client.get("none")
        yield* Effect.ignore(client.withSchema(Schema.Number).get("k"))
        const { calls, casConflicts, errors, hits, latency, misses } = MemcachedMetrics
        const counts = [
          count(calls),
          count(latency),
          count(hits),
          count(misses),
          count(casConflicts),
          count(errors, { reason: "InvalidKey" })
        ]
        yield* gives(Effect.all(counts), telemetry ? [7, 7, 3, 2, 1, 1] : [0, 0, 0, 0, 0, 0])
        yield* gives(count(errors, { reason: "CodecError" }), 1)
      },
      { telemetry }
    )
  }
})
