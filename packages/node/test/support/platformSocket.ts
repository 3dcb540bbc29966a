import { Backend, Cluster } from "@effect-memcached/core"
import * as NodeSocket from "@effect/platform-node/NodeSocket"
import { Effect } from "effect"
import { hash } from "node:crypto"

/** Replaces `NodeMemcached.make` for one server, built as the docs show for a custom socket. */
export const overPlatformSocket = Effect.fnUntraced(function* (options) {
  const [host, port] = options.servers.split(":")
  const cluster = yield* Cluster.make({
    ...options,
    source: { _tag: "Fixed", servers: [{ host, port: Number(port), weight: 1 }] },
    distribution: () => () => 0,
    dial: ({ host, port }) => NodeSocket.makeNet({ host, port, noDelay: true })
  })
  return yield* Backend.withFilters(cluster, options, { digest: (key) => hash("sha256", key, "base64url") })
})
