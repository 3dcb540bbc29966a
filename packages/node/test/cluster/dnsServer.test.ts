import { assert } from "@effect/vitest"
import { Effect } from "effect"
import { connect, eventually, failsWith, gives, holds, live, memcached, misses, needing } from "../support/fixtures.ts"
import { nameServer } from "../support/nameServer.ts"
import { makeCertificate, tlsArgs } from "../support/processes.ts"

needing("memcached", "openssl")("an SRV target is a full name, whatever the search domains are", function* () {
  const certificate = makeCertificate("DNS:cache.test")
  const { port } = yield* memcached(tlsArgs(certificate))
  const zone = {
    "_memcache._tcp.cache.test": [["a.cache.test", port]],
    "a.cache.test": ["127.0.0.1"],
    "*.corp.test": ["127.0.0.2"]
  }
  const { lookups } = yield* nameServer(zone, "corp.test")
  const client = yield* connect({
    servers: "dnssrv+_memcache._tcp.cache.test",
    tls: { ca: certificate.cert },
    timeout: "10 seconds"
  })
  yield* misses(client.get("k"))
  yield* gives(client.serverFor("k"), `a.cache.test:${port}`)
  assert.deepStrictEqual(lookups.started, ["a.cache.test."])
})

live("a silent name server gets one look-up of a name, and its answer brings the server back", function* () {
  const { port } = yield* memcached()
  const { fallSilent, lookups } = yield* nameServer({ "cache.test": ["127.0.0.1"] })
  const endOutage = fallSilent()
  const options = { servers: `cache.test:${port}`, timeout: "200 millis", failureThreshold: 1 }
  const clients = [yield* connect(options), yield* connect(options)]
  for (const client of clients) yield* failsWith("Timeout", client.get("k"))
  // Time for several probes.
  yield* Effect.sleep(1500)
  assert.lengthOf(lookups.started, 1)

  endOutage()
  for (const client of clients) yield* eventually(misses(client.get("k")))
  assert.strictEqual(lookups.maxInFlight, 1)
})

live("servers from SRV records come into use after an outage, and stay in use through the next", function* () {
  const { port } = yield* memcached()
  const { fallSilent } = yield* nameServer({ "_m._tcp.test": [["a.test", port]], "a.test": ["127.0.0.1"] })
  const endOutage = fallSilent()
  const client = yield* connect({ servers: "dnssrv+_m._tcp.test", timeout: "500 millis" })
  yield* failsWith("ServerDown", client.get("k"), /no server list yet/)
  endOutage()
  yield* eventually(client.set("k", "v"))
  fallSilent()
  yield* holds(client.get("k"), "v")
})
