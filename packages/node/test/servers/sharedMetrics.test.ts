/** Clients that share a metric registry, and servers that come and go. */
import { MemcachedMetrics } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Array as Arr, Effect, Exit, Metric, Queue, Scope, Stream } from "effect"
import { vi } from "vitest"
import { connect, eventually, gives, live, memcached, observed, proxyTo, step } from "../support/fixtures.ts"

const seriesOf = ({ address, port }) =>
  Effect.map(Metric.snapshot, (series) =>
    Arr.dedupe(
      series
        .filter(({ attributes }) => attributes?.server === address || attributes?.["server.port"] === String(port))
        .map(({ id }) => id)
    ).toSorted()
  )

live("a server's gauge lasts until its last client closes, and is 0 while any has it marked down", function* () {
  const server = yield* memcached()
  yield* observed(function* ({ count }) {
    const isUp = count(MemcachedMetrics.serverUp, { server: server.address })
    const [first, second] = [yield* Scope.make(), yield* Scope.make()]
    const client = yield* Scope.provide(connect({ servers: server.address, failureThreshold: 1 }), first)
    yield* step(server.stop)
    yield* Effect.flip(client.get("k"))
    yield* Scope.provide(connect({ servers: server.address }), second)
    yield* gives(isUp, 0)
    yield* Scope.close(first, Exit.void)
    yield* gives(isUp, 1)
    yield* Scope.close(second, Exit.void)
    // What was counted stays, for an exporter that flushes after the client has closed.
    yield* gives(seriesOf(server), ["db.client.operation.duration"])
  })
})

live("a server's series go when it leaves the list, and start again when it returns", function* () {
  const store = yield* memcached()
  const [first, second] = [yield* proxyTo(store), yield* proxyTo(store)]
  yield* observed(function* () {
    const lists = yield* Queue.unbounded<string>()
    yield* Queue.offer(lists, first.address)
    const client = yield* connect({ servers: Stream.fromQueue(lists) })
    const callGives = (ids) => eventually(Effect.andThen(client.get("k"), gives(seriesOf(first), ids)))
    yield* client.get("k")
    first.cut()
    yield* callGives(["db.client.operation.duration", "memcached_reconnects", "memcached_server_up"])
    yield* Queue.offer(lists, second.address)
    yield* callGives([])
    yield* Queue.offer(lists, first.address)
    yield* callGives(["db.client.operation.duration", "memcached_server_up"])
    yield* eventually(gives(seriesOf(second), []))
  })
})

live("two copies of the package add up their counts", function* () {
  const { address: servers } = yield* memcached()
  vi.resetModules()
  const [{ BaseClient }, { NodeMemcached }] = yield* step(() =>
    Promise.all([import("@effect-memcached/core"), import("@effect-memcached/node")])
  )
  yield* observed(function* ({ count }) {
    const clients = [
      yield* connect({ servers }),
      yield* Effect.flatMap(NodeMemcached.make({ servers }), BaseClient.make)
    ]
    for (const client of [...clients, clients[0]]) yield* client.get("k")
    for (const metric of [MemcachedMetrics.calls, MemcachedMetrics.misses, MemcachedMetrics.latency])
      yield* gives(count(metric), 3)
    const durations: Array<any> = (yield* Metric.snapshot).filter(({ id }) => id === "db.client.operation.duration")
    assert.deepStrictEqual(
      durations.map(({ state }) => [state.count, state.buckets.at(-1)[1]]),
      [[3, 3]]
    )
  })
})
