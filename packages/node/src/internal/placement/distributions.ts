/**
 * Picks the server for a key exactly as other clients do. The results must never change, or stored items would no
 * longer be found. `ketama.ts` builds the hash ring, and `md5.ts` and `hashes.ts` have the hash functions.
 */
import type { Address, Distribution } from "@effect-memcached/core/Cluster"
import type { DistributionName } from "../../NodeMemcached.ts"
import { memjsHash, oneAtATime, pymemcacheMurmur, twemproxyFnv } from "./hashes.ts"
import { type Ketama, ring } from "./ketama.ts"
import { md5 } from "./md5.ts"

const hostAndPort = ({ host, port }: Address): string => (port === 0 ? host : `${host}:${port}`)
const omitDefaultPort = (server: Address): string => (server.port === 11211 ? server.host : hostAndPort(server))

// Each client's formula for a server's number of digests: 160 points on average, at four for each digest.
// They round differently, so keep the order of operations.
const f32 = Math.fround
const float32: Ketama["digests"] = (weight, total, n) =>
  Math.floor(f32(f32(f32(f32(f32(weight) / f32(total)) * 160) / 4) * n))
const float64: Ketama["digests"] = (weight, total, n) => Math.floor((weight / total) * 40 * n)
const withEpsilon: Ketama["digests"] = (weight, total, n) => Math.floor((weight / total) * n * 40 + 1e-10)

const modulo =
  (hash: (key: string) => number): Distribution =>
  ({ length }) =>
  (key) =>
    hash(key) % length

const rendezvous: Distribution = (servers) => {
  const labels = servers.map((server) => server.name ?? hostAndPort(server))
  return (key) => {
    let winner = 0
    let best = -1
    for (let index = 0; index < labels.length; index++) {
      const score = pymemcacheMurmur(`${labels[index]}-${key}`)
      if (score < best || (score === best && labels[index]! < labels[winner]!)) continue
      winner = index
      best = score
    }
    return winner
  }
}

export const distributions: Record<DistributionName, Distribution> = {
  finagle: ring({ label: omitDefaultPort, digests: withEpsilon, tie: "later", hash: md5 }),
  libmemcached: ring({ label: omitDefaultPort, digests: float32, tie: "earlier", hash: md5 }),
  twemproxy: ring({ label: omitDefaultPort, digests: float32, tie: "label", hash: twemproxyFnv }),
  "twemproxy-md5": ring({ label: omitDefaultPort, digests: float32, tie: "label", hash: md5 }),
  spymemcached: ring({ label: hostAndPort, digests: () => 40, tie: "later", hash: md5 }),
  "npm-memcached": ring({ label: omitDefaultPort, digests: float64, tie: "earlier", hash: md5 }),
  "php-modula": modulo(oneAtATime),
  memjs: modulo(memjsHash),
  pymemcache: rendezvous
}

/** These clients leave the key prefix out when they hash a key. */
const IGNORE_PREFIX: ReadonlySet<DistributionName> = new Set(["libmemcached", "php-modula", "pymemcache"])

export const distributionFor = (name: DistributionName, keyPrefix: string): Distribution => {
  const distribution = distributions[name]
  if (keyPrefix === "" || !IGNORE_PREFIX.has(name)) return distribution
  return (servers) => {
    const pick = distribution(servers)
    return (key) => pick(key.slice(keyPrefix.length))
  }
}
