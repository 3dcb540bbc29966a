import { Backend, BaseClient } from "@effect-memcached/core"
import { assert } from "@effect/vitest"
import { Cause, Effect, Fiber } from "effect"
import { asTenant, gives, holds, perTenant, start, test } from "../support/fixtures.ts"

const underFilters = (backend) => Backend.withFilters(backend, { keyPrefix: "app:" }, { digest: String })

for (const [place, wrap] of [
  ["on top", Effect.succeed],
  ["under the built-in filters", underFilters]
] as const) {
  const clientOn = (backend) =>
    Effect.map(Effect.flatMap(wrap(backend), BaseClient.make), (client) => client.withStrings)

  test(`a user's backend ${place} runs with its caller's services`, function* (_, store) {
    const client = yield* clientOn(perTenant(store.backend))
    yield* asTenant("a", client.set("k", "v"))
    yield* holds(asTenant("a", client.get("k")), "v")
    yield* gives(asTenant("b", client.getMany(["k", "other"])), new Map())
  })

  test(`a user's backend ${place} is interrupted with its caller, and its defect is the caller's`, function* () {
    let isInterrupted = false
    const hanging = yield* clientOn({
      execute: () => Effect.onInterrupt(Effect.never, () => Effect.sync(() => (isInterrupted = true)))
    })
    yield* Fiber.interrupt(yield* start(hanging.get("k")))
    assert.isTrue(isInterrupted)
    const broken = yield* clientOn({ execute: () => Effect.die("boom") })
    for (const call of [
      broken.get("k"),
      broken.update("k", () => "v"),
      broken.namespace("n").get("k"),
      broken.getOrLoad("k", Effect.succeed("v"))
    ])
      assert.strictEqual(Cause.squash((yield* Effect.exit(call)).cause), "boom")
  })
}

test("a copy of a built-in backend with another execute is not bypassed", function* (_, store) {
  const client = (yield* BaseClient.make({ ...store.backend, ...perTenant(store.backend) })).withStrings
  yield* asTenant("a", client.set("k", "v"))
  assert.hasAllKeys(yield* store.contents, ["a:k"])
})
