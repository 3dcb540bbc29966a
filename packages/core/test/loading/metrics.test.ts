import { assert } from "@effect/vitest"
import { Effect, Fiber, Schema, Tracer } from "effect"
import { PrometheusMetrics } from "effect/observability"
import { all, gives, observed, otherProcess, range, settle, slow, start, test } from "../support/fixtures.ts"
import { identities, pass, stale } from "../support/loads.ts"

/** The values of one metric in Prometheus's text format, by the values of their labels. Zeros are left out. */
const exported = (name) =>
  Effect.map(PrometheusMetrics.format(), (text) =>
    Object.fromEntries(
      Array.from(text.matchAll(new RegExp(`^${name}(?:\\{(.*)\\})? (\\S+)$`, "gm")), ([, labels = "", value]) => [
        labels
          .split(",")
          .sort()
          .map((label) => label.replace(/.*="(.*)"/, "$1"))
          .join(" "),
        Number(value)
      ]).filter(([, value]) => value !== 0)
    )
  )

const measured = (name, body) =>
  test(name, (_, store) =>
    observed(function* (observer) {
      yield* body(yield* otherProcess(store), store, observer)
    })
  )

measured("each key of a call counts once, in a namespace too", function* (client) {
  const users = client.namespace("n").withLocalCache("1 second")
  const keys = range(100).map(String)
  for (const _ of range(3)) yield* users.getOrLoadMany([...keys, "0"], identities, { name: "users" })
  yield* Effect.all([stale(users, "k"), users.getOrLoad("k", slow("v"), { name: "users" }), pass(100)])
  const callers = yield* start(all(range(10).map(() => client.getOrLoad("k", slow("v", 2000)))))
  yield* Effect.andThen(pass(2000), Fiber.join(callers))
  yield* gives(exported("memcached_lookups"), {
    "users miss": 100,
    "users hit": 100,
    "users local": 100,
    "users stale": 1,
    "default miss": 10
  })
  yield* gives(exported("memcached_load_seconds_count"), {
    "users miss stored": 1,
    "users refresh stored": 1,
    "default miss stored": 1
  })
  yield* gives(exported("memcached_load_seconds_sum"), { "users refresh stored": 0.1, "default miss stored": 2 })
})

measured("an outage, undecodable items and failing refreshes each look different", function* (client, store) {
  const numbers = client.withSchema(Schema.Number)
  yield* Effect.all([store.seed("old", "no number"), numbers.getOrLoad("old", Effect.succeed(1), { name: "deploy" })])
  yield* Effect.all([stale(client, "k"), client.getOrLoad("k", Effect.fail("no database"), { name: "rates" }), settle])
  yield* Effect.all([
    store.setDown(true),
    client.getOrLoad("k", Effect.succeed("v"), { name: "down" }),
    client.invalidate(["a", "b"])
  ])
  yield* Effect.ignore(client.getOrLoad("k", Effect.succeed("v"), { name: "down", onCacheError: "fail" }))
  yield* gives(exported("memcached_lookups"), { "deploy error": 1, "rates stale": 1, "down error": 2 })
  yield* gives(exported("memcached_load_seconds_count"), {
    "deploy miss stored": 1,
    "rates refresh failed": 1,
    "down miss discarded": 1
  })
  yield* gives(exported("memcached_pending_invalidations"), { "": 2 })
})

measured("names beyond the first hundred share one series, over all clients", function* (client, store, { logs }) {
  for (const each of [client, yield* otherProcess(store)])
    for (const n of range(300)) yield* each.getOrLoad("k", Effect.succeed("v"), { name: `${each === client} ${n}` })
  const lookups = yield* exported("memcached_lookups")
  assert.deepStrictEqual([Object.keys(lookups).length, lookups["other hit"]], [101, 500])
  assert.match(logs[0], /over 100 names/)
})

for (const telemetry of [true, false]) {
  test(
    `a loader has ${telemetry ? "a span" : "no span without telemetry"}`,
    function* (client) {
      const spans: Array<any> = []
      const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] })
      const call = client.getOrLoad("k", Effect.withSpan(Effect.succeed("v"), "query"), { name: "users" })
      yield* Effect.withTracer(Effect.withSpan(call, "request"), tracer)
      const { attributes, name } = spans.find((span) => span.name === "query").parent.value
      assert.deepStrictEqual(
        [name, Object.fromEntries(attributes)],
        telemetry ? ["load", { cache: "users", kind: "miss" }] : ["request", {}]
      )
    },
    { telemetry }
  )
}
