import { Effect, Stream } from "effect"
import { failsWith, gives, test } from "../../core/test/support/fixtures.ts"

test("a store that goes down fails the scan that is under way", function* (client, store) {
  yield* client.set("a", "1")
  yield* client.set("b", "2")
  yield* failsWith(
    "ServerDown",
    Stream.runForEach(client.scan(), () => store.setDown(true))
  )
})

test("a failure of a scan's reader is not the scan's", function* (client) {
  yield* client.set("k", "v")
  yield* gives(Effect.flip(Stream.runForEach(client.scan(), () => Effect.fail(undefined))), undefined)
})
