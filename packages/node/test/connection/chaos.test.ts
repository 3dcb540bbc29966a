import { assert, it } from "@effect/vitest"
import { chaos } from "../support/chaos.ts"
import { has } from "../support/fixtures.ts"

it.skipIf(!has("memcached", "openssl")).each(["plain", "tls"] as const)(
  "keeps its promises while %s connections and servers break",
  async (link) => {
    const { failures, faults, hits } = await chaos(7, 6000, { link, leastHits: 200 })
    assert.isAbove(hits, 100)
    assert.isAbove(faults.size, 5)
    assert.isAbove(failures.size, 1)
  }
)
