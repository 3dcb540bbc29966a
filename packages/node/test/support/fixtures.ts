import { BaseClient } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { it } from "@effect/vitest"
import { Duration, Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { once } from "node:events"
import * as Net from "node:net"
import { setTimeout as sleep } from "node:timers/promises"
import { afterAll } from "vitest"
import { find } from "./binaries.ts"
import { startMemcached, startStunnel, startTwemproxy, stopAll } from "./processes.ts"
import { listen, startProxy } from "./proxy.ts"

export * from "../../../core/test/support/fixtures.ts"

afterAll(stopAll)

export const has = (...programs) => programs.every((program) => find(program) !== undefined)

/** A test on the live clock, skipped where a program that it needs could not be had. */
export const needing =
  (...programs) =>
  (name, body) =>
    it.live.skipIf(!has(...programs))(name, () => Effect.gen(body))
export const live = needing("memcached")

/** A test of a real server on the test clock, so that a busy machine cannot change how long anything takes. */
export const onTestClock = (name, body) => it.effect.skipIf(!has("memcached"))(name, () => Effect.gen(body))

const owned = (start) => Effect.acquireRelease(Effect.promise(start), (resource: any) => Effect.promise(resource.stop))

export const memcached = (args?, options?) => owned(() => startMemcached(args, options))
export const twemproxy = (backends) => owned(() => startTwemproxy(backends))
export const stunnel = (backend) => owned(() => startStunnel(backend))
export const proxyTo = (server) => owned(() => startProxy(server.port))
export const scripted = (onConnection, host?) => owned(() => listen(onConnection, host))
export const step = (action) => Effect.promise(action)

/** A client of strings. */
export const connect = (options) =>
  Effect.map(Effect.flatMap(NodeMemcached.make(options), BaseClient.make), (client) => client.withStrings)

/** A connected client, with a fault proxy between it and a real server that holds `a` and `b`. */
export const behindProxy = Effect.fnUntraced(function* (options = {}, args?) {
  const server = yield* memcached(args)
  const direct = yield* connect({ servers: server.address, timeout: "10 seconds" })
  yield* direct.storeMany([
    { key: "a", value: "value of a" },
    { key: "b", value: "value of b" }
  ])
  const proxy = yield* proxyTo(server)
  const client = yield* connect({ servers: proxy.address, ...options })
  yield* Effect.retry(client.get("warm"), { times: 2 })
  proxy.requests.length = 0
  return { client, direct, proxy, server }
})

/** What another client would see: sends text commands on a connection of its own, and gives the answer as Latin-1. */
export const raw = (server, commands) =>
  Effect.promise(async () => {
    const socket = Net.connect(server.port, "127.0.0.1").setEncoding("latin1")
    let answer = ""
    socket.on("data", (text) => (answer += text)).write(Buffer.concat([Buffer.from(commands), Buffer.from("quit\r\n")]))
    await once(socket, "close")
    return answer
  })

/** One statistic, as text, of a client's only server. */
export const statOf = (client, name) =>
  Effect.map(client.stats(), ({ results }: any) => [...results.values()][0].get(name))

/** Moves the test clock on until the effect ends, and lets the sockets work between its steps. */
export const whileTimePasses = Effect.fnUntraced(function* (effect) {
  const fiber = yield* Effect.forkChild(effect, { startImmediately: true })
  while (fiber.pollUnsafe() === undefined)
    yield* Effect.andThen(
      step(() => sleep(1)),
      TestClock.adjust(10)
    )
  return yield* Fiber.join(fiber)
})

/** How long an effect takes on the test clock, which something else has to move. */
export const testMillisOf = (effect) =>
  TestClock.testClockWith(() => Effect.map(Effect.timed(effect), ([duration]) => Duration.toMillis(duration)))
