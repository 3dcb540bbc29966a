import { Backend, BaseClient, Twemcache } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { TestMemcached } from "@effect-memcached/testkit"
import { describe, it } from "@effect/vitest"
import { Context, Effect, Layer } from "effect"
import { beforeAll } from "vitest"
import { has, observed } from "./fixtures.ts"
import { overPlatformSocket } from "./platformSocket.ts"
import { makeCertificate, startMemcached, startTwemproxy, tlsArgs } from "./processes.ts"

/** What differs between the targets, as the docs list it. */
const full = { newTokens: true, ttls: true, leases: true, admin: true }
const classic = { newTokens: false, ttls: false, leases: false, admin: true }
const direct = [
  { name: "meta", can: full, needs: ["memcached"], protocol: "auto" },
  { name: "text", can: classic, needs: ["memcached"], protocol: "text" },
  { name: "binary", can: { ...classic, newTokens: true }, needs: ["memcached"], protocol: "binary" }
]
const targets = [
  { name: "testkit", can: full, needs: [] },
  ...direct,
  ...direct.map((each) => ({ ...each, name: `${each.name} over TLS`, needs: ["memcached", "openssl"] })),
  { name: "twemproxy", can: { ...classic, admin: false }, needs: ["memcached", "nutcracker"], protocol: "auto" },
  { name: "NodeSocket", can: full, needs: ["memcached"], protocol: "auto", make: overPlatformSocket }
]

/** One target's tests never overlap, as some flush its server. */
const sequential = (title, body) => it.live(title, body, { concurrent: false })

/** Declares the same tests on every target. Each test has keys of its own, and can open further clients on them. */
export const onEveryTarget = (declare, { concurrent = false } = {}) => {
  for (const { can, make = NodeMemcached.make, name, needs, protocol } of targets) {
    describe.skipIf(!has(...needs))(name, { concurrent }, () => {
      let servers
      let tls
      let tests = 0
      beforeAll(async () => {
        if (name === "twemproxy")
          servers = (await startTwemproxy([await startMemcached(), await startMemcached()])).address
        else if (name.endsWith("TLS")) {
          const certificate = makeCertificate()
          tls = { ca: certificate.cert }
          servers = (await startMemcached(tlsArgs(certificate))).address
        } else if (name !== "testkit") servers = (await startMemcached()).address
      })

      const test = (title, body, options = {}) =>
        sequential(title, () =>
          observed(function* (observer) {
            const settings = { keyPrefix: `${String(tests++).padStart(3, "0")}:`, ...options }
            const backend =
              name === "testkit"
                ? Effect.succeed((yield* TestMemcached.make(settings)).backend)
                : make({ servers, protocol, tls, ...settings })
            const open = Effect.map(Effect.flatMap(backend, BaseClient.make), (client) => client.withStrings)
            const openTwemcache = Effect.flatMap(backend, (each) =>
              Layer.build(Layer.provide(Layer.fresh(Twemcache.layer), Layer.succeed(Backend.Backend, each)))
            ).pipe(Effect.map((context) => Context.get(context, Twemcache.Twemcache).withStrings))
            yield* body(yield* open, { open, openTwemcache, backend, ...observer })
          })
        )
      declare(test, can)
    })
  }
}

/** Runs the targets side by side, for tests that mostly wait. Busy tests would use up each other's timeouts. */
export const onEveryTargetConcurrently = (declare) => onEveryTarget(declare, { concurrent: true })
