/** What a client may hold on to, and what it must outlive. */
import { BaseClient } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { assert, describe, it } from "@effect/vitest"
import { Effect, ManagedRuntime, Option } from "effect"
import { execFile } from "node:child_process"
import { setTimeout as sleep } from "node:timers/promises"
import { promisify } from "node:util"
import { afterEach, vi } from "vitest"
import { has, live, memcached, needing, step, twemproxy } from "../support/fixtures.ts"
import { configEndpoint } from "../support/lookalikes.ts"
import { makeCertificate, startMemcached, tlsArgs } from "../support/processes.ts"

afterEach(() => vi.useRealTimers())

describe.skipIf(!has("memcached"))("under fake timers", () => {
  const setUp = async () => {
    const server = await startMemcached()
    const runtime = ManagedRuntime.make(NodeMemcached.layer({ servers: server.address, timeout: "500 millis" }))
    const client = (await runtime.runPromise(BaseClient.BaseClient)).withStrings
    const outcome = (call) => runtime.runPromise(Effect.catch(call, (error: any) => Effect.succeed(error.reason._tag)))
    return { client, outcome, runtime, server }
  }

  it.each(["cold", "connected"])("a %s client answers, and goes on once they are removed", async (state) => {
    const { client, outcome, runtime } = await setUp()
    if (state === "connected") await outcome(client.get("k"))
    vi.useFakeTimers()
    await outcome(client.set("k", "1"))
    const pending = outcome(client.set("k", "2"))
    vi.useRealTimers()
    await pending
    assert.deepStrictEqual(await outcome(client.get("k")), Option.some("2"))
    await runtime.dispose()
  })

  it("a client can be closed", async () => {
    const { client, outcome, runtime } = await setUp()
    vi.useFakeTimers()
    await outcome(client.set("k", "v"))
    await runtime.dispose()
    assert.strictEqual((await Effect.runPromise(Effect.flip(client.get("k")))).reason._tag, "Closed")
  })

  it("a silent server still times calls out, whatever is done to the fake clock", async () => {
    const { client, outcome, runtime, server } = await setUp()
    vi.useFakeTimers()
    vi.advanceTimersByTime(10 * 365 * 24 * 60 * 60_000)
    await outcome(client.set("k", "x".repeat(100_000)))
    server.freeze()
    assert.strictEqual(await outcome(client.get("k")), "Timeout")
    vi.useRealTimers()
    assert.strictEqual(await outcome(client.get("k")), "Timeout")
    await runtime.dispose()
  })

  it("a server that was marked down comes back", async () => {
    const { client, outcome, runtime, server } = await setUp()
    await server.stop()
    vi.useFakeTimers()
    for (let calls = 0; calls < 3; calls++) await outcome(client.get("k"))
    assert.strictEqual(await outcome(client.get("k")), "ServerDown")
    vi.useRealTimers()
    await server.start()
    for (let tries = 0; tries < 200 && (await outcome(client.get("k"))) === "ServerDown"; tries++) await sleep(50)
    assert.deepStrictEqual(await outcome(client.get("k")), Option.none())
    await runtime.dispose()
  })
})

/** Runs a script with a `client` and a way to `run` its calls. It never disposes, so it must end by itself. */
const script = (options, body, flags = []) => {
  const program = `
    import { BaseClient } from "@effect-memcached/core"
    import { NodeMemcached } from "@effect-memcached/node"
    import { Effect, Logger, ManagedRuntime } from "effect"
    const runtime = ManagedRuntime.make(NodeMemcached.layer(${JSON.stringify({ timeout: "10 seconds", ...options })}))
    const client = (await runtime.runPromise(BaseClient.BaseClient)).withStrings
    const run = (call) => runtime.runPromise(Effect.catch(call, (error) => Effect.succeed(error.reason._tag)))
    ${body}`
  const args = [...flags, "--conditions=effect-memcached-source", "--input-type=module", "-e", program]
  return step(async () => {
    const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 25_000, env: {} })
    return stdout.trim().split("\n").at(-1)
  })
}

const setAndGet = `await run(client.set("k", "v")); console.log((await run(client.get("k"))).value)`

needing(
  "memcached",
  "nutcracker",
  "openssl"
)("a script that never disposes gets its answers and exits", function* () {
  const [plain, certificate] = [yield* memcached(), makeCertificate()]
  for (const options of [
    { servers: plain.address },
    { servers: (yield* twemproxy([plain])).address },
    { servers: (yield* memcached(tlsArgs(certificate))).address, tls: { ca: certificate.cert } }
  ])
    assert.strictEqual(yield* script(options, setAndGet), "v")
})

live("a script exits between two polls for servers", function* () {
  const { address } = yield* configEndpoint(yield* memcached())
  assert.strictEqual(yield* script({ discovery: { endpoint: address } }, setAndGet), "v")
})

live("a script exits while its server is being probed", function* () {
  const [frozen, stopped] = [yield* memcached(), yield* memcached()]
  frozen.freeze()
  yield* step(stopped.stop)
  for (const { address: servers } of [frozen, stopped]) {
    const body = `await run(client.get("k")); console.log(await run(client.get("k")))`
    assert.strictEqual(yield* script({ servers, timeout: "200 millis", failureThreshold: 1 }, body), "ServerDown")
  }
})

live("a call is answered under the fake timers of Node's own test runner", function* () {
  const body = `
    const { mock } = await import("node:test")
    mock.timers.enable()
    // A runner keeps the process alive, which a fake timer cannot.
    process.stdin.resume()
    ${setAndGet}
    process.stdin.destroy()`
  assert.strictEqual(yield* script({ servers: (yield* memcached()).address }, body), "v")
})

live("a connection does not keep its first caller's async context", function* () {
  const body = `
    const storage = new (await import("node:async_hooks")).AsyncLocalStorage()
    const request = async () => {
      const store = {}
      await storage.run(store, () => run(client.set("k", "v")))
      return new WeakRef(store)
    }
    const first = await request()
    for (let tries = 0; tries < 50 && first.deref() !== undefined; tries++) {
      await new Promise((resolve) => setTimeout(resolve, 50))
      gc()
    }
    console.log(first.deref() === undefined ? "released" : "held", (await run(client.get("k"))).value)`
  const { address: servers } = yield* memcached()
  // The second is how Node tracked contexts before version 24.
  for (const flags of [[], ["--no-async-context-frame"]])
    assert.strictEqual(yield* script({ servers }, body, ["--expose-gc", ...flags]), "released v")
})
