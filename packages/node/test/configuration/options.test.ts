import { BaseClient } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { assert, it } from "@effect/vitest"
import { Config, ConfigProvider, Duration, Effect, Redacted } from "effect"
import { inspect } from "node:util"
import { failsWith, gives } from "../support/fixtures.ts"

// No test here opens a connection.
const names = (layer) =>
  Effect.provide(
    BaseClient.BaseClient.use((client) => Effect.map(client.health, (health) => [...health.keys()].join(" "))),
    layer
  )
const inEnvironment = (env) => Effect.provideService(ConfigProvider.ConfigProvider, ConfigProvider.fromEnv({ env }))
const fromOption = (servers) => names(NodeMemcached.layer({ servers }))
const fromVariable = (servers) => inEnvironment({ MEMCACHED_SERVERS: servers })(names(NodeMemcached.layerConfig()))

for (const [typed, expected] of [
  ["a:1,b:2", "a:1 b:2"],
  [" a:1 , b:2 ,\r\n", "a:1 b:2"],
  ["a:1 b:2", "a:1 b:2"],
  ["a:1;b : 2\nc", "a:1 b:2 c:11211"],
  ['\ufeff"a:1,b:2"', "a:1 b:2"],
  ["'a:1', 'b:2'", "a:1 b:2"],
  ["a:1\u00a0", "a:1"],
  ["::1:11212", "[::1]:11212"],
  ["[::1]:5, [::2], fe80::3", "[::1]:5 [::2]:11211 [fe80::3]:11211"],
  ["memcached://a:1/, MEMCACHED://[::1]", "a:1 [::1]:11211"],
  ["/run/my cache.sock,unix:///run/m@1.sock", "/run/my cache.sock /run/m@1.sock"]
]) {
  it.effect(`reads the server list ${JSON.stringify(typed)}`, () =>
    Effect.forEach([fromOption, fromVariable], (read) => gives(read(typed), expected))
  )
}

/** The servers as a distribution is given them. It is asked only when there are two or more. */
const weighted = (servers) =>
  Effect.gen(function* () {
    let seen
    const distribution = (list) => {
      seen = list.map(({ host, port, weight }) => `${host} ${port} x${weight}`).join(", ")
      return () => 0
    }
    const options = yield* inEnvironment({ MEMCACHED_SERVERS: servers })(NodeMemcached.config)
    yield* names(NodeMemcached.layer({ ...options, distribution }))
    return seen
  })

for (const [typed, expected] of [
  ["a:1:2,b:3", "a 1 x2, b 3 x1"],
  ["a:1:2 [::1]:3:4", "a 1 x2, ::1 3 x4"],
  ["/run/m.sock:0, unix:///run/n@1.sock:0:3", "/run/m.sock 0 x1, /run/n@1.sock 0 x3"],
  ['["a:1", "b:2:3"]', "a 1 x1, b 2 x3"],
  ['\'[\r\n  "a:1",\r\n  "[::1]:2"\r\n]\'', "a 1 x1, ::1 2 x1"],
  ['[{"host": "a", "port": "1", "weight": 2}, {"host": "b"}]', "a 1 x2, b 11211 x1"],
  ['[["a", 1, 2], ["/s", 0]]', "a 1 x2, /s 0 x1"],
  ["['a:1', 'b:2',]", "a 1 x1, b 2 x1"],
  ["[a:1, b:2]", "a 1 x1, b 2 x1"]
]) {
  it.effect(`reads the servers and weights in ${JSON.stringify(typed)}`, () => gives(weighted(typed), expected))
}

it.effect("objects and text mix in an array", () =>
  gives(
    fromOption(["a:1, b", { host: "c", port: 2, weight: 3 }, { host: "[::1]", port: 4 }, { host: "/s" }]),
    "a:1 b:11211 c:2 [::1]:4 /s"
  )
)

it.effect("a URL object is its text", () => gives(fromOption(new URL("memcached://a:1")), "a:1"))

it.effect("a bad entry is named with its cause, and no password is", () =>
  Effect.gen(function* () {
    const cases = [
      ["a:1,b:70000", /"b:70000".*port/],
      ["a:", /"a:".*port/],
      ["11211", /"11211".*host/],
      ["a:1:0", /"a:1:0".*weight/],
      ["a:1:2:3", /"a:1:2:3"/],
      ["10.0.0.1:1:1 shard1", /followed by a name/],
      ['["a:1", "s3cret', /not valid JSON/],
      ['["user:s3cret@a:1"]', /`auth`/],
      ["[]", /no server/],
      ["memcached://a:1/0", /path or a query/],
      ["dnssrv+a:1", /SRV records give their own/],
      ["dnssrvnoa+a", /unknown prefix/],
      ["dns+", /host/],
      [[{ host: "dns+a", name: "n" }], /`name`/],
      [[{ host: "user:s3cret@a", weight: 0 }], /`auth`/],
      ["redis://a", /scheme redis/],
      ["a,a:11211", /twice/],
      ["2001:db8::1:2211", /brackets/],
      [" , ", /no server/],
      [[{ host: "a", weight: 0 }], /weight/],
      [5, /host/],
      [[{ host: "a", port: Symbol("port") }], /port/],
      [new URL("memcached://user:s3cret@a:1"), /`auth`/],
      ["memcached://user:s3cret@a:1", /a:1.*`auth`/],
      ["user:s3cret,s3cret @a", /`auth`/],
      ["user:s3cret", /"user:/],
      ["[::1]:1:s3cret", /\[::1\]/],
      ["a:1?password=s3cret", /"a:1/],
      [[{ host: "user:s3cret@a", port: 1 }], /host/]
    ]
    for (const [servers, message] of cases)
      assert.notInclude(
        inspect(yield* failsWith("InvalidArgument", fromOption(servers), message), { depth: 9 }),
        "s3cret"
      )
  })
)

it.effect("a bad option fails the layer and is named", () =>
  Effect.forEach(
    [
      { protocol: "udp" },
      { ssl: true },
      { timeout: 0 },
      { timeout: "soon" },
      { timeout: Duration.infinity },
      { keyPrefix: "a b" },
      { keyPrefix: "p".repeat(200), hashKeys: true },
      { distribution: "toString" },
      { maxItemSize: 5 },
      { maxPendingCalls: 0 },
      { failureThreshold: 1.5 },
      { ejectFailedServers: "no" },
      { telemetry: "off" },
      { tls: "false" },
      { tls: { key: "not a key" } },
      { auth: { username: "u", password: "plain" } },
      { auth: { username: "a b", password: Redacted.make("p") } },
      { compression: { flag: 3 } },
      { discovery: { endpoint: "a" }, servers: "b" }
    ],
    (options) => failsWith("InvalidArgument", names(NodeMemcached.layer(options)), new RegExp(Object.keys(options)[0]))
  )
)

it.effect("the environment is read leniently, and empty variables count as unset", () =>
  Effect.gen(function* () {
    const env = {
      MEMCACHED_TLS: " True\r",
      MEMCACHED_TIMEOUT: "250ms",
      MEMCACHED_PROTOCOL: "Binary",
      MEMCACHED_USERNAME: "u",
      MEMCACHED_PASSWORD: " p \n",
      MEMCACHED_KEY_PREFIX: ""
    }
    const options = yield* inEnvironment(env)(NodeMemcached.config)
    assert.deepInclude(options, { tls: true, timeout: Duration.millis(250), protocol: "binary", keyPrefix: undefined })
    assert.strictEqual(Redacted.value(options.auth.password), " p ")
    yield* gives(
      inEnvironment({ MEMCACHED_SERVERS: " ", MEMCACHED_TLS: "", MEMCACHED_PASSWORD: "" })(
        names(NodeMemcached.layerConfig())
      ),
      "127.0.0.1:11211"
    )
    for (const bad of [{ MEMCACHED_TIMEOUT: "5" }, { MEMCACHED_TLS: "maybe" }, { MEMCACHED_PASSWORD: "s3cret" }]) {
      const { message } = yield* Effect.flip(inEnvironment(bad)(NodeMemcached.config))
      assert.include(message, Object.keys(bad)[0])
      assert.notInclude(message, "s3cret")
    }
  })
)

it.effect("layerConfig takes wrapped options, and the ready Config can be nested", () =>
  Effect.gen(function* () {
    yield* gives(names(NodeMemcached.layerConfig({ servers: Config.String("CACHE"), keyPrefix: "plain:" })), "a:1")
    yield* gives(names(NodeMemcached.layerConfig(Config.nested(NodeMemcached.config, "SESSIONS"))), "b:2")
  }).pipe(inEnvironment({ CACHE: "a:1", SESSIONS_MEMCACHED_SERVERS: "b:2" }))
)

it.effect("an item size may have a unit, as memcached's -I has", () =>
  Effect.gen(function* () {
    const read = (size) => inEnvironment({ MEMCACHED_MAX_ITEM_SIZE: size })(NodeMemcached.config)
    for (const size of ["4m", "4M", "4 MB", "4MiB", "4096k", "4194304", "4194304b"])
      assert.strictEqual((yield* read(size)).maxItemSize, 4 * 1024 * 1024, size)
    assert.strictEqual((yield* read("0.5g")).maxItemSize, 512 * 1024 * 1024)
    for (const size of ["4,5m", "-1", "big"])
      assert.match((yield* Effect.flip(read(size))).message, /MEMCACHED_MAX_ITEM_SIZE.*"4m"/)
  })
)

it.effect("a timeout is read in the usual units, and zero is refused as zero", () =>
  Effect.gen(function* () {
    const read = (timeout) => inEnvironment({ MEMCACHED_TIMEOUT: timeout })(NodeMemcached.config)
    for (const timeout of ["30s", "30 Seconds", "30000ms", "30000 millis", "0.5m", ".5 min"])
      assert.strictEqual(Duration.toMillis((yield* read(timeout)).timeout), 30_000, timeout)
    for (const timeout of ["0s", "0", "0 ms", "-1s"])
      assert.match((yield* Effect.flip(read(timeout))).message, /MEMCACHED_TIMEOUT must be more than zero/)
  })
)
