/** A proxy that adds TLS merges writes into records of its own, and memcached may leave the end of one unread. */
import { assert } from "@effect/vitest"
import { Effect } from "effect"
import { burst } from "../support/burst.ts"
import { connect, failsWith, holds, memcached, needing, proxyTo, range, stunnel } from "../support/fixtures.ts"
import { makeCertificate, tlsArgs } from "../support/processes.ts"

const test = needing("memcached", "openssl", "stunnel4")
const behindStunnel = Effect.suspend(() => Effect.flatMap(memcached(tlsArgs(makeCertificate())), stunnel))

for (const protocol of ["meta", "text", "binary"]) {
  test(`behind stunnel, no burst stalls on ${protocol}`, function* () {
    // A stall never ends by itself, so a long timeout hides none.
    const client = yield* connect({ servers: (yield* behindStunnel).address, protocol, timeout: "5 seconds" })
    for (const seed of range(60)) yield* burst(client, seed)
  })
}

test("no-ops go to a silent connection, ever more rarely, and do not put off its timeout", function* () {
  const proxy = yield* proxyTo(yield* behindStunnel)
  const client = yield* connect({ servers: proxy.address, timeout: "2 seconds" })
  const noOps = () => proxy.requests.splice(0).join("").split("version").length - 1
  yield* client.set("k", "v")
  noOps()
  for (const _ of range(300)) yield* holds(client.get("k"), "v")
  // A busy machine may keep the server silent now and then.
  assert.isBelow(noOps(), 15)
  proxy.faults.reply = () => undefined
  yield* failsWith("Timeout", client.get("k"))
  assert.include(range(8).slice(1), noOps())
})
