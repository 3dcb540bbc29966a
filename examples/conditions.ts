import { BaseClient, Change, Check, Conditional, Row } from "@effect-memcached/core"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Schema } from "effect"
import { CacheLayer } from "./cache.ts"

const Player = Schema.Struct({ gameIds: Schema.Array(Schema.Int) })

const program = Effect.gen(function* () {
  const client = yield* BaseClient.BaseClient

  const players = client.withSchema(Player)
  yield* players.set("player:1", { gameIds: [100] }, { ttl: "1 minute" })
  const join = Conditional.make(players)
    .array("gameIds")
    .push("player:1", 101, { when: (player) => !player.gameIds.includes(101), ttl: "1 minute" })
  const outcomes = yield* Effect.replicateEffect(join, 20, { concurrency: "unbounded" })
  yield* Console.log("pushes that matched:", outcomes.filter(({ _tag }) => _tag === "Matched").length)

  const jobs = Row.make(client).withStrings
  for (const worker of ["first", "second"]) {
    const { set } = yield* jobs.checkAndMutate("job:1", {
      checkField: "owner",
      check: Check.notExist,
      changes: [
        ["owner", Change.write(worker, { ttl: "30 seconds" })],
        ["lastError", Change.remove]
      ]
    })
    yield* Console.log(`the ${worker} worker ${set ? "owns the job" : "is too late"}`)
  }
})

NodeRuntime.runMain(Effect.provide(program, CacheLayer))
