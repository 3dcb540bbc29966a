/** Compression adds a wait before the connection's queue. Closing covers it, and so does a deadline. */
import { PoolingReadRepair } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { assert } from "@effect/vitest"
import { Effect, Exit, Fiber, Option, Scope } from "effect"
import { execFileSync } from "node:child_process"
import * as Fs from "node:fs"
import * as Path from "node:path"
import { all, connect, dice, failsWith, holds, live, memcached, misses, range, start } from "../support/fixtures.ts"
import { tempFolder } from "../support/processes.ts"

const large = "compress me ".repeat(500_000)

/** Keeps every thread of Node's pool waiting to open a pipe, until the scope closes. */
const busyPool = Effect.acquireRelease(
  Effect.sync(() => {
    const pipe = Path.join(tempFolder(), "pipe")
    execFileSync("mkfifo", [pipe])
    return { pipe, opening: range(Number(process.env.UV_THREADPOOL_SIZE ?? 4)).map(() => Fs.promises.open(pipe, "r")) }
  }),
  ({ opening, pipe }) =>
    Effect.promise(async () => {
      const writer = Fs.openSync(pipe, "r+")
      for (const handle of await Promise.all<Fs.promises.FileHandle>(opening)) await handle.close()
      Fs.closeSync(writer)
    })
)

const setups = {
  "one server": [1, ([options]) => connect(options)],
  replicas: [
    2,
    Effect.fnUntraced(function* (each) {
      const replicas = yield* Effect.forEach(each, (options: any) => NodeMemcached.make(options))
      return (yield* PoolingReadRepair.make({ replicas, readRepairProbability: 0 })).withStrings
    })
  ]
} as const

for (const [name, [count, open]] of Object.entries(setups)) {
  live(`closing waits for a set and a delete that compression holds, on ${name}`, function* () {
    const servers = yield* all(range(count).map(() => memcached()))
    const options = servers.map(({ address }) => ({ servers: address, compression: true, timeout: "10 seconds" }))
    const scope = yield* Scope.make()
    const client = yield* Scope.provide(open(options), scope)
    yield* client.set("deleted", "old")
    const calls = yield* start(all([client.set("kept", large), client.set("deleted", large), client.delete("deleted")]))
    yield* Scope.close(scope, Exit.void)
    yield* Fiber.join(calls)
    for (const each of options) {
      const reader = yield* connect(each)
      assert.isTrue(Option.contains(yield* reader.get("kept"), large))
      yield* misses(reader.get("deleted"))
    }
  })
}

live("closing waits for the replica that is still compressing an acknowledged write", function* () {
  const [quick, slow] = [yield* memcached(), yield* memcached()]
  const options = [{ servers: quick.address }, { servers: slow.address, compression: true, timeout: "10 seconds" }]
  const value = large.slice(0, 100_000)
  const scope = yield* Scope.make()
  const client = yield* Scope.provide(setups.replicas[1](options), scope)
  const closing = yield* Effect.scoped(
    Effect.gen(function* () {
      yield* busyPool
      yield* client.set("k", value)
      return yield* Effect.tap(Effect.forkDetach(Scope.close(scope, Exit.void)), () => Effect.sleep(100))
    })
  )
  yield* Fiber.join(closing)
  yield* holds((yield* connect(options[1])).get("k"), value)
})

live("a busy thread pool times out the calls that need zlib, and holds up no other", function* () {
  const client = yield* connect({ servers: (yield* memcached()).address, compression: true, timeout: "500 millis" })
  const value = large.slice(0, 10_000)
  yield* all([client.set("packed", value), client.set("small", "v")])
  yield* Effect.scoped(
    Effect.gen(function* () {
      yield* busyPool
      const calls = [client.get("packed"), ...range(20).map((index) => client.set(`k${index}`, value))]
      const stuck = yield* start(all(calls.map((call) => failsWith("Timeout", call, /thread pool/))))
      yield* holds(client.get("small"), "v")
      assert.isUndefined(stuck.pollUnsafe())
      // The client counts its timeout in ten real timers. A busy machine delays these as much as those.
      const ended = yield* start(all([Fiber.join(stuck), misses(client.get("k0"))]))
      for (let timers = 0; ended.pollUnsafe() === undefined; timers++) {
        assert.isBelow(timers, 20)
        yield* Effect.sleep("50 millis")
      }
      yield* Fiber.join(ended)
      for (const error of yield* Fiber.join(stuck))
        assert.deepInclude(error, { mayHaveApplied: false, isRetryable: true })
    })
  )
  yield* holds(client.get("packed"), value)
  yield* misses(client.get("k0"))
})

live("a blocked event loop does not time out a call that waits for the thread pool", function* () {
  const client = yield* connect({ servers: (yield* memcached()).address, compression: true, timeout: "500 millis" })
  const scope = yield* Scope.fork(yield* Effect.scope)
  yield* Scope.provide(busyPool, scope)
  const call = yield* start(client.set("k", large.slice(0, 10_000)))
  yield* Effect.sleep(10)
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700)
  yield* Effect.sleep(20)
  yield* Scope.close(scope, Exit.void)
  yield* Fiber.join(call)
})

live("zlib work that makes progress is not timed out, however long it takes", function* () {
  const { address: servers } = yield* memcached(["-I", "8m", "-m", "256"])
  const client = yield* connect({ servers, compression: { level: 9 }, maxItemSize: 8_000_000, timeout: "300 millis" })
  // Few symbols in no order are zlib's slowest input.
  const value = dice(1)
    .bytes(2_000_000)
    .map((byte) => byte % 4)
  yield* client.withBytes.set("k", value)
  assert.isTrue(Buffer.from(Option.getOrThrow<Uint8Array>(yield* client.withBytes.get("k"))).equals(value))
})
