/** Runs the code of the manual's pages, and checks what the pages claim for it. */
import { BaseClient, MemcachedRateLimiter } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { assert, describe } from "@effect/vitest"
import { ConfigProvider, Context, Duration, Effect, Fiber, Layer, Option } from "effect"
import { HttpRouter } from "effect/http"
import { RateLimiter } from "effect/persistence"
import { Reactivity } from "effect/reactivity"
import { SqlClient, Statement } from "effect/sql"
import { TestClock } from "effect/testing"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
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

claim("sessions.ts", "a logout during an outage holds", function* ({ findSession, logOut }, store) {
  yield* store.seed("session:1", '{"userId":"u"}')
  yield* store.setDown(true)
  yield* failsWith("ServerDown", findSession("1"))
  yield* logOut("1")
  yield* store.setDown(false)
  yield* misses(findSession("1"))
})

/** A SQLite database with one product. With `connections: 2`, transactions have their own, as in a pool. */
const database = Effect.fnUntraced(function* (connections: 1 | 2) {
  const directory = mkdtempSync(Path.join(tmpdir(), "manual-"))
  yield* Effect.addFinalizer(() => Effect.sync(() => rmSync(directory, { recursive: true })))
  const open = SqliteClient.make({ filename: Path.join(directory, "shop.db") })
  const first = yield* open
  yield* first`CREATE TABLE products AS SELECT 1 AS id, 5 AS price`
  if (connections === 1) return first
  return yield* SqlClient.make({
    driver: "sqlite",
    acquirer: first.reserve,
    transactionAcquirer: (yield* open).reserve,
    compiler: Statement.makeCompilerSqlite(),
    spanAttributes: []
  })
}, Effect.provide(Reactivity.layer))

claim("sqlPrices.ts", "a rollback leaves the cache alone, and a commit invalidates", function* ({ makePrices }, store) {
  const sql = yield* database(1)
  const { change, find } = yield* Effect.provideService(makePrices, SqlClient.SqlClient, sql)
  const edit = Effect.andThen(change(1, 6), gives(find(1), 6))
  yield* Effect.flip(sql.withTransaction(Effect.andThen(edit, Effect.fail("rolled back"))))
  assert.isEmpty(yield* store.commands)
  yield* gives(find(1), 5)
  yield* sql.withTransaction(Effect.andThen(edit, holds(store.direct.withStrings.get("price:1"), "5")))
  yield* gives(find(1), 6)
})

claim("sqlPrices.ts", "a load inside a transaction caches only what is committed", function* ({ makePrices }) {
  const sql = yield* database(2)
  const { change, find, findCommitted } = yield* Effect.provideService(makePrices, SqlClient.SqlClient, sql)
  const edit = Effect.andThen(change(1, 6), gives(findCommitted(1), 5))
  yield* gives(Effect.flip(sql.withTransaction(Effect.andThen(edit, Effect.fail("rolled back")))), "rolled back")
  yield* gives(find(1), 5)
})

claim("resolver.ts", "concurrent lookups select the missing users at once", function* ({ makeFindUser }) {
  const asked: Array<unknown> = []
  const known = (ids) => ids.filter((id) => id !== "nobody").map((id) => ({ id, name: id }))
  const findUser = yield* makeFindUser((ids) => Effect.sync(() => (asked.push(ids), known(ids))))
  yield* findUser("b")
  const found = yield* all(["a", "b", "nobody", "a"].map(findUser))
  assert.deepStrictEqual(
    found.map((user) => user?.id),
    ["a", "b", undefined, "a"]
  )
  assert.deepStrictEqual(asked, [["b"], ["a", "nobody"]])
  yield* failsWith("InvalidKey", findUser("a b"))
})

claim("jitter.ts", "TTLs differ, and none is longer", function* ({ findPage }, store) {
  for (const page of range(100)) yield* findPage(String(page), Effect.succeed("text"))
  const seconds = [...(yield* store.contents).values()].map(({ ttl }) => Duration.toSeconds(ttl))
  assert.isAbove(new Set(seconds).size, 10)
  assert.isTrue(seconds.every((ttl) => ttl >= 480 && ttl <= 600))
})

claim("keyvStore.ts", "Keyv stores, expires, deletes and clears", function* ({ makeKeyv }, store) {
  const keyv = yield* makeKeyv("keyv")
  const values = step(() => Promise.all(["a", "b", "c"].map((key) => keyv.get(key))))
  yield* step(() => Promise.all([keyv.set("a", { n: 1 }, 60_000), keyv.set("b", 2), keyv.set("c", 3)]))
  yield* gives(values, [{ n: 1 }, 2, 3])
  yield* TestClock.adjust("1 minute")
  yield* step(() => keyv.delete("b"))
  yield* gives(values, [undefined, undefined, 3])
  yield* store.seed("other", "kept")
  yield* step(() => keyv.clear())
  yield* gives(values, [undefined, undefined, undefined])
  yield* holds(store.direct.withStrings.get("other"), "kept")
})

claim("lists.ts", "a change reaches the lists that a product leaves and joins", function* (lists) {
  const product = { id: "7", price: 5 }
  const list = (category, products) => lists.listCategory(category, Effect.succeed(products))
  yield* all([list("tea", [product]), list("coffee", []), list("cups", [])])
  yield* lists.productChanged("7", "coffee")
  yield* gives(all([list("tea", []), list("coffee", [product]), list("cups", [product])]), [[], [product], []])
})

claim("hot.ts", "another process's change shows within a second", function* ({ findSettings }, store) {
  const find = (theme) => findSettings(Effect.succeed({ theme }))
  yield* Effect.replicateEffect(find("light"), 2)
  yield* store.direct.invalidate("settings")
  yield* gives(find("dark"), { theme: "light" })
  yield* TestClock.adjust("1 second")
  yield* gives(find("dark"), { theme: "dark" })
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
  yield* Effect.addFinalizer(() => Effect.sync(() => service.kill("SIGKILL")))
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
  assert.strictEqual((yield* send("/products/a%20b", { method: "PUT", body: '{"price":7}' })).status, 204)
  yield* gives(price, 7)
  const metrics = yield* Effect.flatMap(send("/metrics"), (response: any) => step(() => response.text()))
  assert.match(metrics, /^memcached_pending_invalidations 1$/m)
})
