import { Backend, Twemcache } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { assert, describe } from "@effect/vitest"
import { Context, Effect, Layer, Option } from "effect"
import { connect, live, memcached, proxyTo } from "../support/fixtures.ts"

const STALL_MILLIS = 2000
const MAX_CALLERS = 200
const ENOUGH_IN_A_ROW = 10

/** Starts a caller every 50 ms, each with a one-second timeout. Service must come back while they keep coming. */
const assertRecovers = Effect.fnUntraced(function* (call: (caller: number) => Effect.Effect<unknown, unknown>) {
  let inARow = 0
  let gaveUp = 0
  const note = (isServed: boolean): void => {
    inARow = isServed ? inARow + 1 : 0
    if (!isServed) gaveUp++
  }
  for (let caller = 0; caller < MAX_CALLERS && inARow < ENOUGH_IN_A_ROW; caller++) {
    yield* Effect.forkChild(Effect.map(Effect.isSuccess(Effect.timeout(call(caller), "1 second")), note))
    yield* Effect.sleep(50)
  }
  assert.isAbove(gaveUp, 0, "the stall should have cost some callers their answer")
  assert.isAtLeast(inARow, ENOUGH_IN_A_ROW, `${gaveUp} callers gave up, and service did not come back`)
})

/** Replies take longer than the gap between two callers, and the first after `stall` takes longer than their timeout. */
const slowLink = Effect.gen(function* () {
  const proxy = yield* proxyTo(yield* memcached())
  const stall = (): void => {
    proxy.faults.reply = (chunk) => {
      proxy.faults.delayMillis = proxy.faults.delayMillis === 0 ? STALL_MILLIS : 150
      return chunk
    }
  }
  return { options: { servers: proxy.address, timeout: "10 seconds" } as const, stall }
})

for (const protocol of ["meta", "text"] as const) {
  describe(`steady traffic on ${protocol}, from callers with timeouts`, () => {
    live("getOrLoad recovers after one slow load", function* () {
      const client = yield* connect({ servers: (yield* memcached()).address, protocol, timeout: "10 seconds" })
      let loads = 0
      const load = Effect.suspend(() => Effect.delay(Effect.succeed("loaded"), loads++ === 0 ? STALL_MILLIS : 300))
      yield* assertRecovers(() => client.getOrLoad("page", load))
    })

    live("update recovers after one slow reply", function* () {
      const { options, stall } = yield* slowLink
      const client = yield* connect({ ...options, protocol })
      yield* client.set("count", "0")
      stall()
      yield* assertRecovers(() => client.update("count", (count) => String(Number(Option.getOrThrow(count)) + 1)))
    })

    live("upsert recovers after one slow reply", function* () {
      const { options, stall } = yield* slowLink
      const backend = Layer.effect(Backend.Backend, NodeMemcached.make({ ...options, protocol }))
      const client = Context.get(yield* Layer.build(Layer.provide(Twemcache.layer, backend)), Twemcache.Twemcache)
      yield* client.withStrings.set("order", "placed")
      stall()
      yield* assertRecovers((version) => client.withStrings.upsert("order", "changed", version))
    })
  })
}
