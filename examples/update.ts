import { BaseClient, Change } from "@effect-memcached/core"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Option, Schema } from "effect"
import { CacheLayer } from "./cache.ts"

const program = Effect.gen(function* () {
  const seats = (yield* BaseClient.BaseClient).withSchema(Schema.Int)
  const options = { ttl: "1 minute" } as const

  const release = seats.update("seats", (free) => Option.getOrElse(free, () => 0) + 1, options)
  yield* Effect.replicateEffect(release, 10, { concurrency: "unbounded" })

  const book = seats.modify(
    "seats",
    (free) =>
      Effect.succeed(
        Option.isSome(free) && free.value > 0 ? [true, Change.write(free.value - 1)] : [false, Change.keep]
      ),
    options
  )
  const booked = yield* Effect.replicateEffect(book, 25, { concurrency: "unbounded" })
  yield* Console.log(`${booked.filter(Boolean).length} of 25 callers got a seat`)
})

NodeRuntime.runMain(Effect.provide(program, CacheLayer))
