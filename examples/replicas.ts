import { PoolingReadRepair } from "@effect-memcached/core"
import { TestMemcached } from "@effect-memcached/testkit"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Option } from "effect"

// In memory, so that the example can break a replica. For real ones, use `NodeMemcached.make` in the same place.
const program = Effect.gen(function* () {
  const [east, west] = yield* Effect.all([TestMemcached.make(), TestMemcached.make()])
  const pool = yield* PoolingReadRepair.make({ replicas: [east.backend, west.backend], readRepairProbability: 1 })
  const cache = pool.withStrings

  yield* cache.set("greeting", "hello", { ttl: "1 hour" })
  yield* west.evict("greeting")
  yield* cache.get("greeting")
  yield* Effect.sleep("10 millis")

  yield* east.setDown(true)
  yield* Console.log("read from the repaired replica:", Option.getOrNull(yield* cache.get("greeting")))
})

NodeRuntime.runMain(Effect.scoped(program))
