import { BaseClient, GetResult } from "@effect-memcached/core"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Option, Schema } from "effect"
import { CacheLayer } from "./cache.ts"

const User = Schema.Struct({ name: Schema.String, visits: Schema.Int })
const briefly = { ttl: "1 minute" } as const

const program = Effect.gen(function* () {
  const client = yield* BaseClient.BaseClient
  const users = client.withSchema(User)

  yield* users.set("user:1", { name: "guest", visits: 1 }, briefly)
  const { token, value } = Option.getOrThrow(yield* users.gets("user:1"))
  yield* Console.log("typed value:", value)

  const visited = { ...value, visits: value.visits + 1 }
  yield* Console.log("CAS with a fresh token:", (yield* users.checkAndSet("user:1", visited, token, briefly))._tag)
  yield* Console.log("CAS with a used token:", (yield* users.checkAndSet("user:1", visited, token, briefly))._tag)
  yield* Console.log("CAS on a missing key:", (yield* users.checkAndSet("user:2", visited, token, briefly))._tag)

  yield* client.withStrings.set("user:3", "not a user", briefly)
  const batch = yield* users.getResult(["user:1", "user:2", "user:3"])
  yield* Console.log("batch hits:", GetResult.values(batch))
  yield* Console.log("batch misses:", batch.misses)
  for (const [key, error] of batch.failures) yield* Console.log(`batch failure: ${key}: ${error.message}`)
})

NodeRuntime.runMain(Effect.provide(program, CacheLayer))
