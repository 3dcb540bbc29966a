/** A setting that is plainly meant for this client is read, refused or warned of by name. No test here connects. */
import { NodeMemcached } from "@effect-memcached/node"
import { assert, it } from "@effect/vitest"
import { Config, ConfigProvider, Effect, Layer, Redacted, Stream } from "effect"
import { failsWith, observed } from "../support/fixtures.ts"

const inEnvironment = (env) => Effect.provideService(ConfigProvider.ConfigProvider, ConfigProvider.fromEnv({ env }))
const read = (env) => inEnvironment(env)(NodeMemcached.config)

const logsOf = (effect) =>
  observed(function* ({ logs }) {
    yield* effect
    return logs.join("\n")
  })
const logsIn = (env) => logsOf(inEnvironment(env)(Layer.build(NodeMemcached.layerConfig())))
const logsWith = (options) => logsOf(NodeMemcached.make(options))

it.effect("every way to ask for TLS turns it on", () =>
  Effect.gen(function* () {
    for (const env of [
      { MEMCACHED_SSL: "true" },
      { MEMCACHED_USE_TLS: "1" },
      { MEMCACHED_USETLS: "1" },
      { MEMCACHED_TLS_ENABLED: "Yes" },
      { MEMCACHED_SSL_MODE: "verify-full" },
      { MEMCACHED_SECURE: "on" },
      { MEMCACHE_TLS: "true" },
      { memcached_tls: "true" },
      { MEMCACHED_SSL: "true", MEMCACHED_TLS: "" },
      { MEMCACHIER_SERVERS: "a", MEMCACHIER_TLS: "true" }
    ])
      assert.isTrue((yield* read(env)).tls, JSON.stringify(env))
    for (const env of [
      { MEMCACHED_SSL: "false" },
      { MEMCACHED_SSL_MODE: "disable" },
      { MEMCACHED_SESSIONS_TLS: "true" },
      { MEMCACHED_SERVERS: "a", MEMCACHIER_TLS: "true" }
    ])
      assert.isNotTrue((yield* read(env)).tls, JSON.stringify(env))

    const nested = Config.nested(NodeMemcached.config, "PAGES")
    assert.isTrue((yield* inEnvironment({ PAGES_MEMCACHED_SSL: "true" })(nested)).tls)
    assert.isUndefined((yield* inEnvironment({ MEMCACHED_SSL: "true" })(nested)).tls)
    assert.isTrue((yield* NodeMemcached.config.parse(ConfigProvider.fromUnknown({ MEMCACHED_SSL: "true" }))).tls)
  })
)

it.effect("a request for TLS that cannot be followed is refused", () =>
  Effect.gen(function* () {
    for (const env of [{ MEMCACHED_SSL: "maybe" }, { MEMCACHED_SSL: "true", MEMCACHED_TLS: "false" }])
      assert.include((yield* Effect.flip(read(env))).message, "MEMCACHED_SSL")
    for (const options of [
      { servers: [{ host: "a", tls: true }] },
      { servers: '[{"host": "a", "ssl": "true"}]' },
      { discovery: { endpoint: "a", tls: {} } }
    ])
      yield* failsWith("InvalidArgument", NodeMemcached.make(options), /TLS.*`tls` option/)
    yield* NodeMemcached.make({ servers: [{ host: "a", tls: true }], tls: true })
    yield* NodeMemcached.make({ servers: [{ host: "a", tls: false }] })
  })
)

it.effect("a variable that has no effect is named, and its value is not", () =>
  Effect.gen(function* () {
    for (const name of [
      "MEMCACHED_PORT",
      "MEMCACHED_HOST",
      "MEMCACHED_TIMOUT",
      "MEMCACHED_TIMEOUT_MS",
      "MEMCACHED_TLS_CA_FILE",
      "MEMCACHED_USER",
      "MEMCACHE_PASSWORD",
      "memcached_key_prefix"
    ]) {
      const logs = yield* logsIn({ MEMCACHED_SERVERS: "a", [name]: "s3cret" })
      assert.include(logs, name)
      assert.notInclude(logs, "s3cret")
    }
    assert.include(yield* logsIn({ MEMCACHED_URL: "u:p@a", MEMCACHED_PASSWORD: "s3cret" }), "MEMCACHED_PASSWORD")
    assert.strictEqual((yield* read({ MEMCACHED_SERVERS: "a", MEMCACHED_PORT: "1" })).servers, "a")
  })
)

it.effect("variables that are read, empty or set by the platform draw no warning", () =>
  Effect.gen(function* () {
    const platform = {
      MEMCACHED_PORT: "tcp://10.0.0.1:11211",
      MEMCACHED_PORT_11211_TCP_ADDR: "10.0.0.1",
      MEMCACHED_SERVICE_HOST: "10.0.0.1",
      MEMCACHED_SESSIONS_SERVICE_PORT_MEMCACHE: "11211",
      MEMCACHED_VERSION: "1.6.18"
    }
    for (const env of [
      { MEMCACHED_SERVERS: "a", MEMCACHED_HOST: " ", ...platform },
      { MEMCACHED_HOST: "a", MEMCACHED_PORT: "1", MEMCACHED_SSL: "true", MEMCACHED_KEY_PREFIX: "{app}$:" },
      { MEMCACHE_SERVERS: "a", MEMCACHE_USERNAME: "u", MEMCACHE_PASSWORD: "$s3cret", MEMCACHED_MAX_ITEM_SIZE: "2m" }
    ])
      assert.isEmpty(yield* logsIn(env))
  })
)

it.effect("a placeholder that was never expanded is warned of", () =>
  Effect.gen(function* () {
    for (const prefix of [
      "${APP_ENV}",
      "app:${APP_ENV:-dev}:",
      "$APP_ENV:",
      "$(APP_ENV):",
      "%APP_ENV%:",
      "{{.Values.env}}"
    ])
      assert.match(
        yield* logsIn({ MEMCACHED_SERVERS: "a", MEMCACHED_KEY_PREFIX: prefix }),
        /MEMCACHED_KEY_PREFIX.*expand/
      )
    const logs = yield* logsWith({ auth: { username: "${USER}", password: Redacted.make("${s3cret}") } })
    assert.match(logs, /auth\.username[^]*auth\.password/)
    assert.notInclude(logs, "s3cret")
  })
)

it.effect("an unknown field inside an option is warned of", () =>
  Effect.gen(function* () {
    assert.include(yield* logsWith({ compression: { treshold: 5 } }), "compression.treshold")
    assert.include(yield* logsWith({ telemetry: { keys: true } }), "telemetry.keys")
    assert.isEmpty(yield* logsWith({ compression: { threshold: 5, other: undefined } }))
  })
)

it.effect("ElastiCache's configuration endpoint in `servers` gets one warning that names `discovery`", () =>
  Effect.gen(function* () {
    for (const host of ["app.ab12cd.cfg.use1.cache.amazonaws.com", "APP.x.CFG.cnn1.cache.amazonaws.com.cn."]) {
      assert.match(yield* logsWith({ servers: `${host}:11211` }), /^[^\n]*`discovery[^\n]*$/)
      assert.match(yield* logsWith({ servers: Stream.make(host, host) }), /^[^\n]*`discovery[^\n]*$/)
    }
    assert.isEmpty(yield* logsWith({ servers: "app.ab12cd.0001.use1.cache.amazonaws.com" }))
  })
)
