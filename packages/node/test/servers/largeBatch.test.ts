import { NodeMemcached } from "@effect-memcached/node"
import { assert } from "@effect/vitest"
import { connect, live, memcached } from "../support/fixtures.ts"

live("a huge batch of reads that meets a full queue is refused without overflowing the stack", function* () {
  const servers = (yield* memcached()).address
  // At this size a slice has more than twice the reads that the queue has room for.
  yield* (yield* connect({ servers })).set("k", "x".repeat(30_000))
  const backend = yield* NodeMemcached.make({ servers, maxPendingCalls: 16 })
  const outcomes = yield* backend.execute({ _tag: "Batch", commands: Array(200_000).fill({ _tag: "Get", key: "k" }) })
  const kinds = outcomes.map((outcome) => (outcome.reason ?? outcome)._tag)
  assert.deepStrictEqual([...new Set(kinds)], ["Hit", "Overloaded"])
})
