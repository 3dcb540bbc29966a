import { NodeMemcached } from "@effect-memcached/node"
import { assert, it } from "@effect/vitest"
import { ConfigProvider, Effect, Fiber, Queue, Stream } from "effect"
import { TestClock } from "effect/testing"
import { fakeDns } from "../support/fakeDns.ts"
import {
  connect,
  failsWith,
  gives,
  holds,
  live,
  memcached,
  misses,
  needing,
  observed,
  range,
  settle,
  start
} from "../support/fixtures.ts"
import { makeCertificate, tlsArgs } from "../support/processes.ts"

/** A test on the test clock that opens no connection. The body is given the log. */
const test = (name, body) => it.effect(name, () => observed(body))

const has = (client, expected) =>
  gives(
    Effect.map(Effect.andThen(settle, client.health), (health: any) => [...health.keys()].join(" ")),
    expected
  )
const after = (time) => Effect.andThen(settle, TestClock.adjust(time))
const nextPoll = after("10 seconds")

/** Lets the wait for a first list run out. */
const connectWithoutList = (options) =>
  Effect.gen(function* () {
    const building = yield* start(connect(options))
    yield* after("1 second")
    return yield* Fiber.join(building)
  })

test("dns+ and dnssrv+ mix with plain entries in a variable, and follow their records", function* () {
  const { zone } = fakeDns({ a: ["127.0.0.3", "127.0.0.2"], "_m._tcp.b.test": [["Pod-0.b.test.", 7]] })
  const env = { MEMCACHED_SERVERS: "dns+a:1, plain:2, dnssrv+_m._tcp.b.test" }
  const client = yield* connect(yield* NodeMemcached.config.parse(ConfigProvider.fromEnv({ env })))
  yield* has(client, "127.0.0.2:1 127.0.0.3:1 plain:2 pod-0.b.test:7")
  zone.a = ["127.0.0.4"]
  zone["_m._tcp.b.test"].push(["pod-1.b.test", 8])
  yield* nextPoll
  yield* has(client, "127.0.0.4:1 plain:2 pod-0.b.test:7 pod-1.b.test:8")
})

test("a failed, empty or lost answer keeps that name's servers, while other names move on", function* ({ logs }) {
  const { zone } = fakeDns({ a: ["127.0.0.2"], b: ["127.0.0.3"], c: [["pod", 3]] })
  const client = yield* connect({ servers: "dns+a:1,dns+b:2,dnssrv+c" })
  for (const [index, answer] of [undefined, undefined, [], () => {}].entries()) {
    Object.assign(zone, { a: answer, b: [`127.0.1.${index}`], c: index === 0 ? [[".", 0]] : answer })
    yield* nextPoll
    yield* has(client, `127.0.0.2:1 127.0.1.${index}:2 pod:3`)
  }
  assert.lengthOf(
    logs.filter((line) => line.includes("dns+a:1: ENOTFOUND")),
    1
  )
  zone.a = ["127.0.0.9"]
  yield* after("70 seconds")
  yield* has(client, "127.0.0.9:1 127.0.1.3:2 pod:3")
})

test("the first list waits for every name, which is asked again within a second", function* ({ logs }) {
  const { zone } = fakeDns({ a: ["127.0.0.2"] })
  const client = yield* connectWithoutList({ servers: "plain:1,dns+a:1,dns+b:1" })
  yield* failsWith("ServerDown", client.serverFor("k"), /no server list yet/)
  assert.match(logs.join(), /no servers yet for dns\+b:1: ENOTFOUND/)
  zone.b = ["127.0.0.3"]
  yield* after("1 second")
  yield* has(client, "plain:1 127.0.0.2:1 127.0.0.3:1")
})

test("a look-up that takes five seconds still gives a list", function* () {
  const replies: Array<any> = []
  fakeDns({ a: (reply) => replies.push(reply) })
  const client = yield* connectWithoutList({ servers: "dns+a" })
  yield* after("4 seconds")
  assert.lengthOf(replies, 1)
  replies[0](["127.0.0.2"])
  yield* has(client, "127.0.0.2:11211")
})

test("the order of records moves no key, even where the order of servers counts", function* () {
  const { zone } = fakeDns({ a: ["127.0.0.10", "127.0.0.2", "127.0.0.9"], b: range(3).map((n) => [`pod-${n}`, 1]) })
  const placement = (client) => Effect.forEach(range(50), (n) => client.serverFor(`key${n}`))
  for (const distribution of ["finagle", "memjs", "php-modula"]) {
    const options = { servers: "dns+a,dnssrv+b", distribution }
    const client = yield* connect(options)
    const before = yield* placement(client)
    zone.a.reverse()
    zone.b.reverse()
    yield* nextPoll
    yield* gives(placement(client), before)
    yield* gives(placement(yield* connect(options)), before)
  }
})

test("a name with both families counts each server once, and leaves IPv4 only when it stays away", function* () {
  const { zone } = fakeDns({ a: ["::1", "127.0.0.2", "127.0.0.2"], b: ["::1"] })
  const client = yield* connect({ servers: "dns+a:1,dns+b:2" })
  zone.a = ["::1"]
  for (const _ of range(3)) {
    yield* has(client, "127.0.0.2:1 [::1]:2")
    yield* nextPoll
  }
  yield* has(client, "[::1]:1 [::1]:2")
})

test("a weight goes to each of a name's servers", function* () {
  fakeDns({ a: ["127.0.0.2", "127.0.0.3"], b: [["pod", 1]] })
  let weights
  const distribution = (servers) => {
    weights = servers.map((server) => server.weight)
    return () => 0
  }
  yield* connect({ servers: ["dns+a:1:2", { host: "dnssrv+b", weight: 3 }], distribution })
  assert.deepStrictEqual(weights, [2, 2, 3])
})

test("in a Stream, the names of the list in use are followed, and no others", function* ({ logs }) {
  const { asked, zone } = fakeDns({ a: ["127.0.0.2"] })
  const lists = yield* Queue.unbounded<string, string>()
  yield* Queue.offer(lists, "dns+a:1")
  const client = yield* connect({ servers: Stream.fromQueue(lists) })

  // None of these can be used: one is bad, one is empty, and one has a name without an answer.
  yield* Queue.offerAll(lists, ["a:b", "", "dns+b:1"])
  zone.a = ["127.0.0.3"]
  yield* nextPoll
  yield* has(client, "127.0.0.3:1")

  zone.b = ["127.0.0.4"]
  yield* nextPoll
  yield* has(client, "127.0.0.4:1")

  // A new list keeps what is known of a name, and outlives its source.
  zone.b = undefined
  yield* Queue.offer(lists, "dns+b:1,plain:2")
  yield* Queue.fail(lists, "gone")
  yield* has(client, "127.0.0.4:1 plain:2")
  assert.match(logs.join(), /source failed: gone/)
  asked.length = 0
  zone.b = ["127.0.0.5"]
  yield* nextPoll
  yield* has(client, "127.0.0.5:1 plain:2")
  assert.deepStrictEqual(asked, ["b"])
})

test("a Stream that fails straight after a list leaves that list in use", function* ({ logs }) {
  yield* has(yield* connect({ servers: Stream.concat(Stream.make("a:1"), Stream.fail("gone")) }), "a:1")
  assert.match(logs.join(), /source failed: gone/)
})

test("polling ends with the client", function* () {
  const { asked } = fakeDns({ a: ["127.0.0.2"] })
  yield* Effect.scoped(connect({ servers: "dns+a" }))
  yield* nextPoll
  assert.lengthOf(asked, 1)
})

live("the servers that DNS names are used", function* () {
  const servers = [yield* memcached(), yield* memcached()]
  fakeDns({ "_m._tcp.test": servers.map(({ port }) => ["pod.test", port]), "pod.test": ["127.0.0.1"] })
  const client = yield* connect({ servers: "dnssrv+_m._tcp.test" })
  const direct = yield* connect({ servers: servers.map(({ port }) => `pod.test:${port}`) })
  for (const n of range(20)) yield* Effect.andThen(client.set(`k${n}`, "v"), holds(direct.get(`k${n}`), "v"))
})

needing("memcached", "openssl")("TLS checks the configured name, not one that DNS gave", function* () {
  const certificate = makeCertificate("DNS:cache.test,IP:127.0.0.1")
  const { port } = yield* memcached(tlsArgs(certificate))
  fakeDns({
    "cache.test": ["127.0.0.1"],
    "other.test": ["127.0.0.1"],
    "_m._tcp.cache.test": [["other.test", port]],
    "_m._tcp.other.test": [["cache.test", port]]
  })
  const get = (servers, tls = {}) =>
    Effect.flatMap(connect({ servers, tls: { ca: certificate.cert, ...tls } }), (client) => client.get("k"))
  for (const servers of [`dns+cache.test:${port}`, "dnssrv+_m._tcp.cache.test"]) yield* misses(get(servers))
  for (const servers of [`dns+other.test:${port}`, "dnssrv+_m._tcp.other.test"]) {
    yield* failsWith("ConnectionFailed", get(servers), /other\.test.*tls\.servername/)
    yield* misses(get(servers, { servername: "cache.test" }))
  }
})
