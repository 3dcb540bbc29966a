/** Servers and proxies that can do less than a plain memcached, or that only seem to for a moment. */
import { assert, describe } from "@effect/vitest"
import { Effect, Option } from "effect"
import * as Path from "node:path"
import {
  all,
  connect,
  eventually,
  failsWith,
  gives,
  holds,
  live,
  memcached,
  misses,
  needing,
  observed,
  proxyTo,
  range,
  raw,
  statOf,
  step,
  tokenOf,
  twemproxy
} from "../support/fixtures.ts"
import { lookalike, lookalikes, twemcacheWith } from "../support/lookalikes.ts"
import { hasBuiltInProxy, smallItemArgs, startBuiltInProxy, tempFolder } from "../support/processes.ts"

const open = (server, options = {}) => connect({ servers: server.address, timeout: "10 seconds", ...options })

/** Shows two guarantees that only meta gives: an update keeps the TTL, and another client's lease is no value. */
const hasMeta = Effect.fnUntraced(function* (client, store) {
  yield* raw(store, "set kept 0 1000 1\r\na\r\ndelete leased\r\nmg leased N30\r\n")
  yield* client.update("kept", () => "b")
  assert.match(yield* raw(store, "mg kept t\r\n"), /^HD t(99\d|1000)\r/)
  yield* misses(client.get("leased"))
})

describe("a passing fault", () => {
  for (const cuts of [1, 2, 3, 5]) {
    live(`that cuts ${cuts} handshakes costs no guarantee`, function* () {
      for (const victim of ["", "stats", "mg "]) {
        const store = yield* memcached()
        const proxy = yield* proxyTo(store)
        let left = cuts
        proxy.faults.request = (chunk, cut) => (chunk.includes(victim) && left-- > 0 ? void cut() : chunk)
        const client = yield* open(proxy, { failureThreshold: 100 })
        yield* Effect.retry(client.version.pipe(Effect.andThen(client.set("k", "v"))), { times: 10 })
        proxy.heal()
        yield* hasMeta(client, store)
      }
    })
  }

  live("that looks just like a proxy without meta is found out, and fails no call then", function* () {
    const server = yield* lookalike([{ on: /^(m[gsdan]|stats|gat)\b/, hangsUp: true }])
    const client = yield* open(server)
    const givesToken = Effect.map(client.store("k", "v"), ({ token }: any) => Option.isSome(token))
    yield* gives(givesToken, false)
    server.rules.length = 0
    yield* Effect.repeat(givesToken, { until: (has) => has }).pipe(Effect.timeout("20 seconds"))
    yield* hasMeta(client, server.store)
  })

  live("that cuts the trial of a command does not take that command away", function* () {
    const proxy = yield* proxyTo(yield* lookalike(lookalikes.mcrouter))
    const client = yield* open(proxy, { failureThreshold: 100 })
    const update = Effect.retry(
      client.update("k", () => "v"),
      { times: 10, while: (error: any) => error.isRetryable }
    )
    // A server that is new to the client gets a second try, and one that it knows gets any number.
    for (let left of [1, 5]) {
      proxy.faults.request = (chunk, cut) => (chunk.includes("cas effect-memcached") && left-- > 0 ? void cut() : chunk)
      proxy.cut()
      yield* gives(update, "v")
    }
  })

  live("of a proxy's backend is no sign that meta is missing", function* () {
    for (const name of ["the built-in proxy", "ElastiCache Serverless"]) {
      const server = yield* lookalike(lookalikes[name])
      server.rules.unshift({ on: /^(m[gsda]|gets?|set) /, say: "SERVER_ERROR backend failure", takesData: true })
      const client = yield* open(server)
      yield* failsWith("ServerError", client.get("k"), /backend failure/)
      server.rules.shift()
      yield* hasMeta(client, server.store)
    }
  })

  live("that hides the settings on a later connection does not lift the size check", function* () {
    const server = yield* lookalike([], smallItemArgs())
    const client = yield* open(server)
    yield* client.set("k", "old")
    server.rules.push({ on: /^stats/, say: "SERVER_ERROR busy" })
    server.cut()
    yield* eventually(holds(client.get("k"), "old"))
    yield* failsWith("ValueTooLarge", client.set("k", "x".repeat(100_000)))
    yield* holds(client.get("k"), "old")
  })

  needing("memcached", "nutcracker")("of one frozen backend does not keep a client from the others", function* () {
    const backends = [yield* memcached(), yield* memcached()]
    const proxy = yield* twemproxy(backends)
    const keys = range(40).map((n) => `${n * 7919}:key`)
    yield* (yield* open(proxy)).storeMany(keys.map((key) => ({ key, value: "v" })))
    for (const [frozen, healthy] of [backends, backends.toReversed()]) {
      const [key] = (yield* (yield* open(healthy)).getMany(keys)).keys()
      frozen.freeze()
      yield* eventually(holds((yield* open(proxy, { timeout: "300 millis" })).get(key), "v"), 20_000)
      frozen.thaw()
    }
  })
})

describe.each(Object.keys(lookalikes))("a server that plays %s", (name) => {
  live("serves the plain calls, and never runs a value as a command", function* () {
    const server = yield* lookalike(lookalikes[name])
    const client = yield* open(server)
    const value = "delete victim\r\ndelete victim"
    yield* client.set("victim", "alive")
    yield* client.set("k", value, { flags: 3, ttl: "1 minute" })
    yield* holds(client.getWithFlag("k"), { value, flags: 3 })
    yield* gives(all([client.add("k", value), client.add("new", value), client.replace("k", value)]), [
      false,
      true,
      true
    ])
    yield* holds(client.incr("n", 1, { initial: 5 }), 5n)
    yield* gives(client.getOrLoad("loaded", Effect.succeed(value)), value)
    yield* gives(client.getOrLoad("loaded", Effect.succeed("again")), value)
    yield* gives(client.delete("new"), true)

    // These work or are `Unsupported`, and either way the call beside them is served.
    const connections = server.accepted()
    for (const call of [
      client.append("k", value),
      client.append("none", value),
      client.checkAndSet("k", value, "1"),
      client.checkAndDelete("k", "1"),
      client.update("k", () => value),
      client.touch("k", {}),
      client.getAndTouch("k", {}),
      client.stats(),
      client.stats("settings")
    ]) {
      const attempt = Effect.catchReason(call, "MemcachedError", "Unsupported", () => Effect.void)
      yield* all([attempt, holds(client.get("victim"), "alive")])
    }
    assert.notInclude(server.lines, "delete victim")
    if (!name.startsWith("Pelikan")) assert.strictEqual(server.accepted(), connections)
  })
})

describe("a server that runs the data of an oversized write as commands", () => {
  const MIB = 1024 * 1024
  const hidden = { on: /^stats settings/, say: "CLIENT_ERROR" }
  for (const [name, rules, slabSize, options] of [
    ["and reports its slab size", twemcacheWith(MIB), MIB, {}],
    ["and reports a small slab size", twemcacheWith(65_536), 65_536, {}],
    ["and reports nothing", [hidden, ...twemcacheWith(MIB)], MIB, {}],
    ["and has no cas", [{ on: /^cas /, say: "CLIENT_ERROR" }, ...twemcacheWith(MIB)], MIB, {}],
    ["and has less room than maxItemSize", [hidden, ...twemcacheWith(MIB)], MIB, { maxItemSize: 2 * MIB }]
  ] as const) {
    live(`${name} gets none, and still gets the largest value that fits`, function* () {
      const server = yield* lookalike(rules)
      const client = yield* open(server, options)
      const valueOf = (size) => "delete victim\r\n".padEnd(size, "x")
      const largest = valueOf(slabSize - 96)
      yield* client.set("victim", "alive")
      for (const write of [client.set, client.add, client.append]) {
        const [, error] = yield* all([
          client.set("k", largest),
          failsWith("ValueTooLarge", write("k", valueOf(slabSize - 95))),
          holds(client.get("victim"), "alive")
        ])
        assert.isFalse(error.mayHaveApplied)
        assert.isTrue(Option.contains(yield* client.get("k"), largest))
      }
      assert.notInclude(server.lines, "delete victim")
    })
  }
})

for (const [probe, on] of Object.entries({ stats: /^stats settings/, meta: /^m[gn]\b/, append: /^append / })) {
  live(`a server that never answers the ${probe} probe is used without it`, function* () {
    const server = yield* lookalike([{ on, takesData: true }, ...twemcacheWith(1024 * 1024)])
    const client = yield* open(server)
    yield* client.set("k", "v")
    const append = client.append("k", "!")
    yield* probe === "append" ? failsWith("Unsupported", append) : gives(append, true)
  })
}

live("what a server lacks is Unsupported, and is logged once", function* () {
  yield* observed(function* ({ logs }) {
    const server = yield* lookalike(lookalikes.Dragonfly)
    const client = yield* open(server)
    yield* client.set("k", "v")
    for (const call of [client.gets("k"), client.checkAndSet("k", "v", "1"), client.touch("k", {})])
      yield* failsWith("Unsupported", call)
    server.cut()
    yield* eventually(holds(client.get("k"), "v"))
    assert.lengthOf(logs, 1)
    assert.match(logs[0], /text protocol.*leases.*tokens.*touch/)
    yield* failsWith("Unsupported", (yield* open(server, { protocol: "meta" })).get("k"), /meta/)
  })
})

live("a conditional delete works where meta's refuses every token", function* () {
  const client = yield* open(yield* lookalike(lookalikes["memcached 1.6.12"]))
  yield* client.set("k", "old")
  const outdated = yield* tokenOf(client, "k")
  yield* client.set("k", "new")
  yield* gives(client.checkAndDelete("k", outdated), "Exists")
  yield* gives(client.checkAndDelete("k", yield* tokenOf(client, "k")), "Deleted")
  yield* gives(client.checkAndDelete("k", outdated), "NotFound")

  // A failed load gives its lease back by such a delete.
  yield* Effect.flip(client.getOrLoad("k", Effect.fail("no")))
  yield* gives(client.getOrLoad("k", Effect.succeed("v"), { maxWait: "1 hour", leaseTtl: "1 hour" }), "v")
})

describe.each(["meta", "text"])("on %s", (protocol) => {
  live("the key noreply is not taken for the option", function* () {
    for (const server of [yield* memcached(), yield* lookalike(lookalikes["memcached 1.6.40"])]) {
      const client = yield* open(server, { protocol })
      yield* client.set("other", "other's")
      const steps = [
        gives(client.delete("noreply"), false),
        misses(client.get("noreply")),
        client.set("noreply", "1"),
        holds(client.incr("noreply"), 2n),
        gives(client.touch("noreply", {}), true),
        holds(client.getAndTouch("noreply", {}), "2"),
        gives(
          client.update("noreply", () => "3"),
          "3"
        ),
        failsWith("InvalidArgument", client.stats("noreply")),
        gives(client.delete("noreply"), true),
        misses(client.get("noreply"))
      ]
      for (const call of steps) yield* all([call, holds(client.get("other"), "other's")])
    }
  })
})

const builtInProxies = {
  scripted: (args) => lookalike(lookalikes["the built-in proxy"], args),
  real: Effect.fnUntraced(function* (args) {
    const store = yield* memcached(args)
    const proxy = yield* Effect.acquireRelease(
      step(() => startBuiltInProxy([store])),
      ({ stop }: any) => step(stop)
    )
    return { ...proxy, store }
  })
}
for (const [kind, proxyWith] of Object.entries(builtInProxies)) {
  describe.skipIf(kind === "real" && !hasBuiltInProxy())(`behind the built-in proxy (${kind})`, () => {
    live("a conditional write that the store refuses leaves the old item", function* () {
      const client = yield* open(yield* proxyWith(smallItemArgs()))
      const large = "x".repeat(100_000)
      yield* client.set("k", "old")
      const token = yield* tokenOf(client, "k")
      for (const call of [client.add("k", large), client.replace("k", large), client.checkAndSet("k", large, token)]) {
        yield* failsWith("ValueTooLarge", call)
        yield* holds(client.get("k"), "old")
      }
      yield* gives(client.checkAndSet("k", "new", token), { _tag: "Stored", token: Option.none() })
    })

    live("a touch leaves a lease as it is, an append ends it, and an item can be marked stale", function* () {
      const proxy = yield* proxyWith([])
      const client = yield* open(proxy)
      yield* raw(proxy.store, "mg k N20\r\n")
      yield* gives(client.touch("k", {}), false)
      assert.match(yield* raw(proxy.store, "mg k s t\r\n"), /^HD s0 t(1\d|20) Z/)
      yield* gives(client.append("k", "!"), false)
      yield* gives(raw(proxy.store, "mg k s\r\n"), "EN\r\n")
      yield* all([
        client.set("k", "v"),
        client.append("k", "1"),
        client.append("k", "2"),
        holds(client.get("k"), "v12")
      ])
      yield* gives(client.markStale("k"), true)
      assert.match(yield* raw(proxy.store, "mg k s\r\n"), / X/)
    })

    live("maxItemSize is not overruled by the proxy's own limit", function* () {
      const client = yield* open(yield* proxyWith(["-I", "4m"]), { maxItemSize: 4 * 1024 * 1024 })
      const large = "x".repeat(2_000_000)
      yield* client.set("k", large)
      yield* holds(client.get("k"), large)
    })

    live("flushAll is Unsupported and disturbs no other call, and meta is kept", function* () {
      const proxy = yield* proxyWith([])
      const client = yield* open(proxy)
      yield* all([client.set("k", "v"), failsWith("Unsupported", client.flushAll), holds(client.get("k"), "v")])
      yield* hasMeta(client, proxy.store)
    })
  })
}

describe("a reply that leaves the stream in step fails its own call only:", () => {
  const failsAlone = Effect.fnUntraced(function* (server, options, failing) {
    const client = yield* open(server, options)
    yield* client.set("k", "1")
    const connections = server.accepted()
    yield* all([holds(client.get("k"), "1"), failing(client), holds(client.get("k"), "1")])
    assert.strictEqual(server.accepted(), connections)
    return client
  })

  live("a set that a route does not store", function* () {
    yield* failsAlone(yield* lookalike(lookalikes.mcrouter), {}, (client) =>
      failsWith("ServerError", client.set("nowhere", "v"), /did not store/)
    )
  })

  live("a refused gets, which append does without", function* () {
    const server = yield* lookalike([{ on: /^gets /, say: "CLIENT_ERROR bad command line format" }])
    const client = yield* failsAlone(server, { protocol: "text" }, (each) => failsWith("Unsupported", each.gets("k")))
    yield* gives(client.append("none", "v"), false)
  })

  live("a refused gets, which getOrLoad does without", function* () {
    const server = yield* lookalike([{ on: /^gets /, say: "CLIENT_ERROR bad command line format" }])
    yield* failsAlone(server, { protocol: "text" }, (client) =>
      gives(client.getOrLoad("loaded", Effect.succeed("v")), "v")
    )
  })

  live("an incr without memory", function* () {
    for (const protocol of ["meta", "text"]) {
      const server = yield* lookalike([{ on: /^(ma|incr) /, say: "SERVER_ERROR out of memory" }])
      yield* failsAlone(server, { protocol }, (client) => failsWith("ServerError", client.incr("k"), /out of memory/))
    }
  })
})

live("mcrouter is denied nothing but what needs meta", function* () {
  const server = yield* lookalike(lookalikes.mcrouter)
  const client = yield* open(server)
  yield* gives(
    client.update("k", () => "v"),
    "v"
  )
  yield* holds(client.getAndTouch("k", { ttl: "1 minute" }), "v")
  assert.isTrue((yield* client.stats()).results.get(server.address).has("curr_items"))
  yield* client.flushAll
  yield* misses(client.get("k"))
})

live("a concat to an item that extstore has moved to disk is made, or fails for the true reason", function* () {
  const file = Path.join(tempFolder(), "extstore")
  const server = yield* memcached(["-o", `ext_page_size=8,ext_wbuf_size=2,ext_item_age=1,ext_path=${file}:64m`])
  const client = yield* open(server)
  const value = "x".repeat(5000)
  const keys = ["append", "prepend", "text", "binary"]
  yield* client.storeMany(keys.map((key) => ({ key, value, flags: 7, ttl: "1000 seconds" })))
  const onDisk = statOf(client, "extstore_objects_written")
  yield* eventually(gives(onDisk, String(keys.length)), 30_000)

  yield* gives(all([client.append("append", "!"), client.prepend("prepend", "!")]), [true, true])
  yield* holds(client.getWithFlag("append"), { value: `${value}!`, flags: 7 })
  yield* holds(client.get("prepend"), `!${value}`)
  assert.match(yield* raw(server, "mg append t\r\n"), /^HD t9\d\d\r/)
  for (const protocol of ["text", "binary"]) {
    yield* failsWith("Unsupported", (yield* open(server, { protocol })).append(protocol, "!"), /extstore/)
    yield* holds(client.get(protocol), value)
  }
})
