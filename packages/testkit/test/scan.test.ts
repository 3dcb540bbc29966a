import { Stream } from "effect"
import { failsWith, test } from "../../core/test/support.ts"

test("a store that goes down fails the scan that is under way", function* (client, store) {
  yield* client.set("a", "1")
  yield* client.set("b", "2")
  yield* failsWith(
    "ServerDown",
    Stream.runForEach(client.scan(), () => store.setDown(true))
  )
})
