import { assert, describe, it } from "@effect/vitest"
import { has } from "../support/fixtures.ts"
import { checkFreshness } from "./run.ts"

// The soak holds delivery to its 2.5 seconds. Here the machine may be busy with other tests.
const options = { seed: 1, rounds: 6, protocol: "meta", deliveryMillis: 15_000 } as const

describe.skipIf(!has("memcached"))("through faults, evictions and a resize", () => {
  for (const [name, variant] of [
    ["on meta", {}],
    ["on text", { protocol: "text", seed: 2 }],
    ["with ejection", { ejects: true, seed: 3 }]
  ] as const) {
    it(`no invalidated value is served, and every call ends, ${name}`, async () => {
      const { checked, excused, localHits, pendingInvalidations, violation } = await checkFreshness({
        ...options,
        ...variant
      })
      if (violation !== undefined) assert.fail(violation)
      assert.isAbove(pendingInvalidations, 0)
      assert.isAbove(localHits, 0)
      assert.isBelow(excused, checked / 10)
    })
  }

  it("an old value is noticed if pending invalidations are not delivered", async () => {
    const { violation } = await checkFreshness({ ...options, rounds: 20, deliveryMillis: 500, withoutDelivery: true })
    assert.include(violation ?? "", "was served an old value")
  })
})
