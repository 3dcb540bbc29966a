import type { BaseClient } from "@effect-memcached/core"
import { Effect, Option } from "effect"
import * as Assert from "node:assert"
import { dice, range } from "../../../core/test/support/dice.ts"

/** Up to 60 writes and reads at once, with values from 0 to 100 kB. Each read must give what was last written. */
export const burst = (client: BaseClient.Client<string>, seed: number) => {
  const { below, pick } = dice(seed)
  // Some bursts hold only small values, so that writes of every size come about.
  const largest = pick([200, 5000, 20_000, 100_000])
  const written = new Map<string, string>()
  const calls = range(1 + below(pick([4, 60]))).map((position) => {
    const key = `${below(8)}:burst`
    const expected = written.get(key)
    if (expected !== undefined && below(2) === 0)
      return Effect.map(client.get(key), (value) => Assert.ok(Option.getOrNull(value) === expected, `burst ${seed}`))
    const value = "".padEnd(pick([0, below(largest), below(largest), largest]), `${seed}.${position} `)
    written.set(key, value)
    return client.set(key, value)
  })
  return Effect.all(calls, { concurrency: "unbounded", discard: true })
}
