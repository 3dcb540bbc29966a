import { Twemcache } from "@effect-memcached/core"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Layer, Option } from "effect"
import { CacheLayer } from "./cache.ts"

const program = Effect.gen(function* () {
  const orders = (yield* Twemcache.Twemcache).withStrings

  // Events arrive out of order.
  for (const [status, version] of [
    ["placed", 1],
    ["delivered", 3],
    ["shipped", 2]
  ] as const) {
    yield* Console.log(
      status,
      (yield* orders.upsert("order:7", status, version, { ttl: "1 minute" })) ? "stored" : "refused"
    )
  }
  const { value, version } = Option.getOrThrow(yield* orders.getv("order:7"))
  yield* Console.log(`the order is ${value}, at version ${version}`)
})

NodeRuntime.runMain(Effect.provide(program, Layer.provide(Twemcache.layer, CacheLayer)))
