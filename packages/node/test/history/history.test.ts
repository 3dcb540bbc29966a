import { assert, describe, it } from "@effect/vitest"
import { has } from "../support/fixtures.ts"
import { broken } from "./broken.ts"
import { checkHistories } from "./run.ts"

describe.skipIf(!has("memcached"))("the history of each key", () => {
  it("is linearizable across protocols, faults and interruptions", async () => {
    const { answered, failed, histories, inDoubt, undecided, violation } = await checkHistories({
      seed: 1,
      millis: 5000,
      leastAnswered: 1000
    })
    if (violation !== undefined) assert.fail(violation)
    assert.isAbove(answered, 300)
    assert.isAbove(inDoubt, 0)
    assert.isAbove(failed, 0)
    assert.isBelow(undecided, histories / 10)
  })

  for (const [fault, options] of Object.entries(broken)) {
    it(`gives away a backend that ${fault}`, async () => {
      const { violation } = await checkHistories({ ...options, seed: 2, millis: 40_000 })
      assert.include(violation ?? "", "No order explains the marked call")
    })
  }
})
