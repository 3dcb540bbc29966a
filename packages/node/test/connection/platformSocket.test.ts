import { BaseClient } from "@effect-memcached/core"
import { Effect } from "effect"
import { eventually, failsWith, holds, live, memcached, misses, step } from "../support/fixtures.ts"
import { overPlatformSocket } from "../support/platformSocket.ts"

live("over a socket of one's own, calls end when the server stalls or dies, and work when it is back", function* () {
  const server = yield* memcached()
  const backend = overPlatformSocket({ servers: server.address, timeout: "500 millis" })
  const client = (yield* Effect.flatMap(backend, BaseClient.make)).withStrings
  yield* eventually(client.set("k", "v"))

  server.freeze()
  yield* failsWith("Timeout", client.get("k"))
  server.thaw()
  yield* eventually(holds(client.get("k"), "v"))

  yield* step(server.stop)
  yield* failsWith("ConnectionFailed", client.get("k"))
  yield* eventually(failsWith("ServerDown", client.get("k")))
  yield* step(server.start)
  yield* eventually(misses(client.get("k")))
})
