import type { Address, Distribution } from "@effect-memcached/core/Cluster"
import { md5Words } from "./md5.ts"

/** The details in which clients' implementations of ketama differ. */
export interface Ketama {
  /** The text that is hashed for a server that has no `name`. */
  readonly label: (server: Address) => string
  /** How many MD5 digests, of four points each, a server gets. */
  readonly digests: (weight: number, totalWeight: number, servers: number) => number
  /** Which of two servers owns a point that both have. */
  readonly tie: "earlier" | "later" | "label"
  readonly hash: (key: string) => number
}

/**
 * Makes a function that returns the index of the first point at or after a position, wrapping at the end of the ring.
 * It starts from a table indexed by the position's top bits, which is faster than a binary search.
 */
const searchIn = (points: Uint32Array): ((position: number) => number) => {
  // The table has 2^(32 - shift) slots: two to four for each point, and at most 2^24.
  const shift = Math.max(8, Math.clz32(points.length) - 1)
  let next = 0
  const starts = Uint32Array.from({ length: 2 ** (32 - shift) }, (_, slot) => {
    while (next < points.length && points[next]! >>> shift < slot) next++
    return next
  })
  return (position) => {
    let index = starts[position >>> shift]!
    while (index < points.length && points[index]! < position) index++
    return index === points.length ? 0 : index
  }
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

    const find = searchIn(points)
    return (key) => owners[find(hash(key))]!
  }
