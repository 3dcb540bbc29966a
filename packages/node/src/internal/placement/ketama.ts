import type { Address, Distribution } from "@effect-memcached/core/Cluster"
import { md5Words } from "./md5.ts"

/** All that the members of the ketama family disagree on. */
export interface Ketama {
  /** A server's text in the hash, unless it has a `name`. */
  readonly label: (server: Address) => string
  /** How many MD5 digests, of four points each, a server gets. */
  readonly digests: (weight: number, totalWeight: number, servers: number) => number
  /** Which of two servers owns a point that both have. */
  readonly tie: "earlier" | "later" | "label"
  readonly hash: (key: string) => number
}

export const ring =
  ({ digests, hash, label, tie }: Ketama): Distribution =>
  (servers) => {
    const labels = servers.map((server) => server.name ?? label(server))
    const totalWeight = servers.reduce((sum, server) => sum + server.weight, 0)
    const entries = servers.flatMap(({ weight }, owner) =>
      Array.from({ length: digests(weight, totalWeight, servers.length) }, (_, i) => md5Words(`${labels[owner]}-${i}`))
        .flat()
        .map((point) => ({ point, owner }))
    )
    const breakTie = (a: number, b: number): number => {
      if (tie === "label") return labels[a]! < labels[b]! ? -1 : 1
      return tie === "earlier" ? a - b : b - a
    }
    entries.sort((a, b) => a.point - b.point || breakTie(a.owner, b.owner))
    const points = Uint32Array.from(entries, (entry) => entry.point)
    const owners = Uint32Array.from(entries, (entry) => entry.owner)

    return (key) => {
      const position = hash(key)
      let low = 0
      for (let high = points.length; low < high;) {
        const middle = (low + high) >>> 1
        if (points[middle]! < position) low = middle + 1
        else high = middle
      }
      return owners[low === points.length ? 0 : low]!
    }
  }
