/** Runs the code of the manual's pages, and checks what the pages claim for it. */
import { BaseClient, MemcachedRateLimiter } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { assert, describe } from "@effect/vitest"
import { Cache, ConfigProvider, Context, Effect, Fiber, Layer, Option } from "effect"
import { HttpRouter } from "effect/http"
import { RateLimiter } from "effect/persistence"
import { TestClock } from "effect/testing"
import { spawn } from "node:child_process"
import { once } from "node:events"
import * as Path from "node:path"
import { extractCode } from "../../.ci/docs.ts"
import {
  all,
  connect,
  failsWith,
  gives,
  holds,
  live,
  memcached,
  misses,
  observed,
  otherProcess,
  range,
  settle,
  start,
  step,
  test
} from "../../packages/node/test/support/fixtures.ts"
import { freePort } from "../../packages/node/test/support/processes.ts"

const { files, folder } = extractCode("manual")
const load = (file) => import(Path.join(folder, file))

for (const file of files.filter((name) => name.endsWith(".test.ts")))
  describe(file, async () => void (await load(file)))

/** A test on the testkit that is given a block's exports, with `BaseClient` provided. */
const claim = (file, name, body) =>
  test(`${file}: ${name}`, function* (client, store) {
    const exported = yield* step(() => load(file))
    yield* Effect.provideService(
      Effect.gen(() => body(exported, store, client)),
      BaseClient.BaseClient,
      client.withBytes
    )
  })

const withEnvironment = (env) => Effect.provideService(ConfigProvider.ConfigProvider, ConfigProvider.fromEnv({ env }))

claim("sessions.ts", "a read extends a session, and a bad cookie is no session", function* ({ findSession }, store) {
  yield* store.seed("session:1", '{"userId":"u"}', { ttl: "1 minute" })
  for (const _ of range(3))
    yield* Effect.andThen(holds(findSession("1"), { userId: "u" }), TestClock.adjust("29 minutes"))
  yield* TestClock.adjust("1 minute")
  for (const id of ["1", "a b", "x".repeat(300)]) yield* misses(findSession(id))
})

claim("batches.ts", "only the missing users are selected", function* ({ findUsers }) {
  const asked: Array<unknown> = []
  const select = (ids) => Effect.sync(() => (asked.push(ids), ids.map((id) => ({ id, name: id }))))
  yield* findUsers(["b"], select)
  assert.deepStrictEqual([...(yield* findUsers(["a", "b", "c"], select)).keys()], ["a", "b", "c"])
  assert.deepStrictEqual(asked, [["b"], ["a", "c"]])
})

claim("negative.ts", "not found is kept for ten seconds, and a user for longer", function* ({ findUser }) {
  const user = { name: "new" }
  yield* findUser("1", Effect.succeed(null))
  yield* gives(findUser("1", Effect.succeed(user)), null)
  yield* TestClock.adjust("10 seconds")
  yield* gives(findUser("1", Effect.succeed(user)), user)
  yield* TestClock.adjust("59 minutes")
  yield* gives(findUser("1", Effect.succeed(null)), user)
})

claim("tenants.ts", "tenants have their own keys, and flush only those", function* ({ asTenant }) {
  const as = (tenant, call) =>
    asTenant(
      tenant,
      BaseClient.BaseClient.use((client) => call(client.withStrings))
    )
  for (const tenant of ["a", "b"]) yield* as(tenant, (client) => client.set("k", tenant))
  yield* as("a", (client) => client.flushAll)
  yield* misses(as("a", (client) => client.get("k")))
  yield* holds(
    as("b", (client) => client.get("k")),
    "b"
  )
})

claim("limitedRoute.ts", "the 101st request is refused, unless the cache is down", function* ({ Routes }, store) {
  const services = Layer.succeedContext(yield* Effect.context())
  const limiter = RateLimiter.layer.pipe(Layer.provide(MemcachedRateLimiter.layerStore), Layer.provideMerge(services))
  const { dispose, handler } = HttpRouter.toWebHandler<any, any, any, any>(Layer.provideMerge(Routes, limiter), {
    disableLogger: true
  })
  yield* Effect.addFinalizer(() => step(dispose))
  const status = step(async () => (await handler(new Request("http://localhost/a/search"))).status)
  yield* gives(Effect.replicateEffect(status, 101), [...range(100).map(() => 200), 429])
  yield* store.setDown(true)
  yield* gives(status, 200)
})

claim(
  "dailyJob.ts",
  "a short job runs once a day on all servers, and its errors show",
  function* ({ oncePerDay }, store) {
    let runs = 0
    const onEachServer = Effect.forEach(range(3), () =>
      Effect.flatMap(otherProcess(store), (client: any) =>
        Effect.provideService(
          oncePerDay(
            "job",
            Effect.sync(() => runs++)
          ),
          BaseClient.BaseClient,
          client
        )
      )
    )
    yield* Effect.andThen(onEachServer, TestClock.adjust("23 hours"))
    yield* onEachServer
    assert.strictEqual(runs, 1)
    yield* Effect.andThen(TestClock.adjust("1 hour"), onEachServer)
    assert.strictEqual(runs, 2)
    yield* gives(Effect.flip(oncePerDay("other", Effect.fail("its own"))), "its own")
  }
)

claim("largeValues.ts", "a large value comes back whole, or not at all", function* ({ getLarge, setLarge }, store) {
  const bytes = Buffer.alloc(2_200_000, "abcdefg")
  yield* setLarge("k", bytes)
  assert.isTrue(bytes.equals(Option.getOrThrow<any>(yield* getLarge("k"))))
  yield* store.evict([...(yield* store.contents).keys()].find((key) => key !== "k"))
  yield* misses(getLarge("k"))
})

claim("inProcess.ts", "a failure is not kept, and a page is for two seconds", function* ({ makePages }, _, client) {
  let renders = 0
  const pages = yield* makePages(() =>
    Effect.suspend(() => (renders++ === 0 ? Effect.fail("no") : Effect.succeed(`v${renders}`)))
  )
  const page = Cache.get(pages, "/")
  yield* gives(Effect.flip(page), "no")
  yield* gives(page, "v2")
  yield* client.delete("page:/")
  yield* gives(page, "v2")
  yield* TestClock.adjust("3 seconds")
  yield* gives(page, "v3")
})

claim(
  "lastGood.ts",
  "a value is refreshed after five minutes, and outlives an outage for a day",
  function* ({ exchangeRate }) {
    yield* exchangeRate(Effect.succeed("first"))
    yield* TestClock.adjust("6 minutes")
    yield* Effect.andThen(gives(exchangeRate(Effect.succeed("second")), "first"), settle)
    for (const _ of range(23)) {
      yield* TestClock.adjust("1 hour")
      yield* Effect.andThen(gives(exchangeRate(Effect.fail("down")), "second"), settle)
    }
    yield* TestClock.adjust("1 hour")
    yield* gives(Effect.flip(exchangeRate(Effect.fail("down"))), "down")
  }
)

claim("schemas.ts", "both versions read what either has loaded", function* ({ NewUser, OldUser }, _, client) {
  const [old, next] = [client.withSchema(OldUser), client.withSchema(NewUser)]
  yield* old.getOrLoad("1", Effect.succeed({ name: "a" }))
  yield* next.getOrLoad("2", Effect.succeed({ name: "b", plan: "paid" }))
  yield* gives(next.getOrLoad("1", Effect.die("loaded")), { name: "a", plan: "free" })
  yield* gives(old.getOrLoad("2", Effect.die("loaded")), { name: "b" })
})

claim("profile.ts", "an update keeps unknown fields", function* ({ Profile }, store, client) {
  yield* store.seed("k", '{"visits":1,"plan":"paid"}')
  yield* client.withSchema(Profile).update("k", ({ value }) => ({ ...value, visits: 2 }))
  assert.deepStrictEqual(JSON.parse(Option.getOrThrow(yield* client.get("k"))), { visits: 2, plan: "paid" })
})

claim("logSlow.ts", "a slow command is logged, also when it fails", function* ({ logSlow }, store) {
  yield* observed(function* ({ logs }) {
    const client = yield* BaseClient.make(logSlow(store.backend))
    yield* client.get("k")
    yield* all([store.setLatency("60 millis"), store.fail({ reason: "ServerError" })])
    const call = yield* start(failsWith("ServerError", client.get("k")))
    yield* Effect.andThen(TestClock.adjust("60 millis"), Fiber.join(call))
    assert.deepStrictEqual(logs, ["Slow Get"])
  })
})

live("readiness.ts: the check fails when one server is dead, though health says Up", function* () {
  const { checkCache } = yield* step(() => load("readiness.ts"))
  const servers = [yield* memcached(), yield* memcached()]
  const context = yield* Layer.build(
    NodeMemcached.layer({ servers: servers.map(({ address }) => address), timeout: "10 seconds" })
  )
  yield* Effect.provide(checkCache, context)
  yield* step(servers[1].stop)
  yield* failsWith("ConnectionFailed", Effect.provide(checkCache, context))
  assert.deepStrictEqual([...(yield* Context.get(context, BaseClient.BaseClient).health).values()], ["Up", "Up"])
})

live("cache.ts and twoClusters.ts: servers come from the environment, and the prefix from code", function* () {
  const [one, two] = [yield* memcached(), yield* memcached()]
  const { Cache: Configured } = yield* step(() => load("cache.ts"))
  const env = { MEMCACHED_SERVERS: one.address, MEMCACHED_KEY_PREFIX: "other:", MEMCACHED_TIMEOUT: "10s" }
  const set = BaseClient.BaseClient.use((client) => client.withStrings.set("k", "v"))
  yield* set.pipe(Effect.provide(Configured), withEnvironment(env))
  yield* holds((yield* connect({ servers: one.address, timeout: "10 seconds" })).get("shop:k"), "v")

  const { Caches, Pages, Sessions } = yield* step(() => load("twoClusters.ts"))
  const servers = Effect.forEach([Sessions, Pages], (service) => service.use((client) => client.serverFor("k")))
  const both = { SESSIONS_MEMCACHED_SERVERS: one.address, PAGES_MEMCACHED_SERVERS: two.address }
  yield* gives(servers.pipe(Effect.provide(Caches), withEnvironment(both)), [one.address, two.address])
})

live("server.ts: the service caches, invalidates, takes any id, and reports a dead memcached", function* () {
  const [server, port] = [yield* memcached(), yield* step(freePort)]
  const env = { MEMCACHED_SERVERS: server.address, MEMCACHED_TIMEOUT: "10s", PORT: String(port) }
  const service = spawn(process.execPath, ["--conditions=effect-memcached-source", Path.join(folder, "server.ts")], {
    env
  })
  yield* Effect.addFinalizer(() => Effect.sync(() => service.kill()))
  for (let output = ""; !output.includes("Listening");) output += yield* step(() => once(service.stdout, "data"))
  const send = (path, init?) => step(() => fetch(`http://127.0.0.1:${port}${path}`, init))
  const price = Effect.flatMap(send("/products/a%20b"), (response: any) =>
    step(async () => (await response.json()).price)
  )

  yield* gives(price, 5)
  yield* send("/products/a%20b", { method: "PUT", body: '{"price":6}' })
  yield* gives(price, 6)
  assert.strictEqual((yield* send("/health/cache")).status, 200)
  yield* step(server.stop)
  assert.strictEqual((yield* send("/health/cache")).status, 503)
  yield* gives(price, 6)
})
