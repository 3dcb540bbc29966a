import { assert } from "@effect/vitest"
import { burst } from "../support/burst.ts"
import { all, holds, range } from "../support/fixtures.ts"
import { onEveryTarget } from "../support/targets.ts"

// A stall never ends by itself, so a long timeout hides none.
const patient = { timeout: "10 seconds" }

onEveryTarget((test) => {
  test(
    "a large write does not stall the call behind it",
    function* (client) {
      for (const size of [12_000, 16_300, 16_384, 20_000, 33_000, 100_000, 262_100, 600_000]) {
        const value = "x".repeat(size)
        yield* all([client.set("k", value), holds(client.get("k"), value)])
      }
    },
    patient
  )

  test(
    "a batch of small writes is stored whole",
    function* (client) {
      const { failures, results } = yield* client.storeMany(
        range(1500).map((n) => ({ key: `k${n}`, value: `value ${n}` }))
      )
      assert.deepStrictEqual([results.size, failures.size], [1500, 0])
    },
    patient
  )

  test(
    "bursts of values from 0 to 100 kB are answered in order",
    function* (client) {
      for (const seed of range(150)) yield* burst(client, seed)
    },
    patient
  )
})
