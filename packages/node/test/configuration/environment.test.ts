import { NodeMemcached } from "@effect-memcached/node"
import { assert, it } from "@effect/vitest"
import { Config, ConfigProvider, Effect, Layer, Redacted } from "effect"
import { inspect } from "node:util"
import { gives, observed } from "../support/fixtures.ts"

// No test here opens a connection.
const inEnvironment = (env) => Effect.provideService(ConfigProvider.ConfigProvider, ConfigProvider.fromEnv({ env }))

/** The servers, then the credentials and the protocol where there are any. */
const read = (env, config = NodeMemcached.config) =>
  Effect.map(inEnvironment(env)(config), (options: any) => {
    const { auth, discovery, protocol, servers } = options
    assert.notInclude(inspect(options, { depth: 9 }), "s3cret")
    return [servers, discovery?.endpoint, auth && `${auth.username}/${Redacted.value(auth.password)}`, protocol]
      .filter(Boolean)
      .join(" ")
  })

const login = (family) => ({ [`${family}_USERNAME`]: family.toLowerCase(), [`${family}_PASSWORD`]: "s3cret" })
const everyLogin = Object.assign({}, ...["MEMCACHED", "MEMCACHE", "MEMCACHIER", "MEMCACHEDCLOUD"].map(login))

const kubernetes = {
  MEMCACHED_PORT: "tcp://10.0.0.1:11211",
  MEMCACHED_PORT_11211_TCP: "tcp://10.0.0.1:11211",
  MEMCACHED_SERVICE_HOST: "10.0.0.1",
  MEMCACHED_SERVICE_PORT: "11211"
}

it.effect("each servers variable wins over the later ones, and takes the credentials with its prefix", () =>
  Effect.gen(function* () {
    const variables = [
      ["MEMCACHED_SERVERS", "memcached/s3cret"],
      ["MEMCACHED_URL", "memcached/s3cret"],
      ["MEMCACHED_SERVER", "memcached/s3cret"],
      ["MEMCACHED_HOST", "memcached/s3cret"],
      ["MEMCACHE_SERVERS", "memcache/s3cret"],
      ["MEMCACHIER_SERVERS", "memcachier/s3cret binary"],
      ["MEMCACHEDCLOUD_SERVERS", "memcachedcloud/s3cret binary"]
    ]
    for (const [index, [name, expected]] of variables.entries()) {
      const servers = Object.fromEntries(variables.slice(index).map(([each]) => [each, `${each}:1`]))
      yield* gives(read({ ...everyLogin, ...kubernetes, ...servers }), `${name}:1 ${expected}`)
    }
  })
)

it.effect("credentials never go to the servers of another prefix", () =>
  Effect.gen(function* () {
    yield* gives(read({ MEMCACHIER_SERVERS: "a", ...login("MEMCACHED"), ...login("MEMCACHE") }), "a")
    yield* gives(read({ MEMCACHED_HOST: "a", MEMCACHIER_SERVERS: "b", ...login("MEMCACHIER") }), "a")
    yield* gives(read(login("MEMCACHIER")), "")
  })
)

it.effect("MEMCACHED_PROTOCOL wins over a hosted service's default", () =>
  gives(
    read({ MEMCACHIER_SERVERS: "a", ...login("MEMCACHIER"), MEMCACHED_PROTOCOL: "text" }),
    "a memcachier/s3cret text"
  )
)

it.effect("MEMCACHED_PORT completes a host that has no port", () =>
  Effect.gen(function* () {
    for (const [host, expected] of [
      ["a", "a:5"],
      ["a:1", "a:1"],
      ["a, b:1", "a:5, b:1"],
      ["::1", "[::1]:5"],
      ["[::1]", "[::1]:5"],
      ["dns+a", "dns+a:5"],
      ["/run/m.sock", "/run/m.sock"]
    ])
      yield* gives(read({ MEMCACHED_HOST: host, MEMCACHED_PORT: "5" }), expected)
    yield* gives(read({ MEMCACHED_SERVER: "a", MEMCACHED_PORT: "5" }), "a:5")
    yield* gives(read({ MEMCACHED_HOST: "a", ...kubernetes }), "a")
    yield* gives(read(kubernetes), "")
  })
)

it.effect("credentials are taken out of a URL or a list", () =>
  Effect.gen(function* () {
    for (const [url, expected] of [
      ["memcached://u:s3cret@a:1", "memcached://a:1 u/s3cret"],
      ["memcached://u%40x:s3cret%2C@a:1,b:2", "memcached://a:1,b:2 u@x/s3cret,"],
      ["memcached://u:s3cret@/#:%@a", "memcached://a u/s3cret@/#:%"],
      ["u:s3cret%2C@a:1,u:s3cret%2C@b:2", "a:1,b:2 u/s3cret%2C"]
    ])
      yield* gives(read({ MEMCACHED_URL: url, MEMCACHED_USERNAME: "other" }), expected)
  })
)

it.effect("a bad variable is named, and no password is", () =>
  Effect.gen(function* () {
    for (const env of [
      { MEMCACHED_URL: "memcached://s3cret@a" },
      { MEMCACHED_URL: "memcached://:s3cret@a" },
      { MEMCACHED_URL: "memcached://u:s3cret,s3cret@a" },
      { MEMCACHE_SERVERS: "u:s3cret@a,v:s3cret@b" },
      { MEMCACHE_SERVERS: "a:1,u:s3cret@b" },
      { MEMCACHIER_PASSWORD: "s3cret", MEMCACHIER_SERVERS: "a" },
      { MEMCACHED_PORT: "s3cret", MEMCACHED_HOST: "a" }
    ]) {
      const error: any = yield* Effect.flip(read(env))
      assert.include(error.message, Object.keys(env)[0])
      assert.notInclude(inspect(error, { depth: 9 }), "s3cret")
    }
  })
)

it.effect("stray variables do not disturb the servers or the endpoint that are set", () =>
  Effect.gen(function* () {
    const stray = { MEMCACHED_URL: "@", MEMCACHED_HOST: "b", MEMCACHED_PORT: "none", MEMCACHIER_USERNAME: "u" }
    yield* gives(read({ ...stray, MEMCACHED_SERVERS: "a" }), "a")
    yield* gives(read({ ...stray, MEMCACHED_DISCOVERY_ENDPOINT: "a", ...login("MEMCACHED") }), "a memcached/s3cret")
  })
)

it.effect("a nested Config reads every variable under its own prefix alone", () =>
  gives(
    read(
      { PAGES_MEMCACHED_HOST: "a", PAGES_MEMCACHED_PORT: "1", MEMCACHED_SERVERS: "b", ...everyLogin },
      Config.nested(NodeMemcached.config, "PAGES")
    ),
    "a:1"
  )
)

it.effect("falling back to the local server is logged, and choosing it is not", () =>
  observed(function* ({ logs }) {
    yield* Layer.build(NodeMemcached.layer())
    yield* inEnvironment({})(NodeMemcached.config)
    yield* inEnvironment({ MEMCACHED_HOST: "127.0.0.1" })(Layer.build(NodeMemcached.layerConfig()))
    assert.isEmpty(logs)
    yield* inEnvironment(kubernetes)(Layer.build(NodeMemcached.layerConfig()))
    assert.lengthOf(logs, 1)
    assert.match(logs[0], /127\.0\.0\.1:11211.*MEMCACHED_SERVERS/)
  })
)
