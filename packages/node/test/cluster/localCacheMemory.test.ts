import { assert } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { connect, live, memcached, range } from "../support/fixtures.ts"

setFlagsFromString("--expose-gc")
const gc = runInNewContext("gc")
const memory = () => {
  gc()
  gc()
  const { arrayBuffers, heapUsed } = process.memoryUsage()
  return arrayBuffers + heapUsed
}

const MAX_BYTES = 3_000_000
const views = {
  strings: (client) => client.withStrings,
  JSON: (client) => client.withSchema(Schema.String),
  bytes: (client) => client.withBytes
}

for (const [kind, viewOf] of Object.entries(views))
  live(`copies of ${kind} keep no other part of their replies in memory`, function* () {
    const client = yield* connect({ servers: (yield* memcached()).address, timeout: "10 seconds" })
    const keys = range(6000).map(String)
    yield* client.setMany([["neighbour", `"${"n".repeat(500)}"`], ...keys.map((key) => [key, `"${key.padEnd(100)}"`])])
    const plain = viewOf(client)
    const readAll = (view) =>
      Effect.forEach(
        keys,
        (key) =>
          Effect.all([view.get(key), ...range(4).map(() => plain.get("neighbour"))], { concurrency: "unbounded" }),
        { concurrency: 20, discard: true }
      )
    yield* readAll(plain)
    const local = plain.withLocalCache("1 hour", { maxBytes: MAX_BYTES })
    const before = memory()
    yield* Effect.replicateEffect(readAll(local), 2)
    assert.closeTo((memory() - before) / MAX_BYTES, 0.9, 0.5)
  })
