/**
 * Which server has a key, as each of several other clients decides it. Stored items are found by this, so no placement
 * may ever change.
 */
import type { Address, Distribution } from "@effect-memcached/core/Cluster"
import type { DistributionName } from "../../NodeMemcached.ts"
import { memjsHash, oneAtATime, pymemcacheMurmur, twemproxyFnv } from "./hashes.ts"
import { type Ketama, ring } from "./ketama.ts"
import { md5 } from "./md5.ts"

const withPort = ({ host, port }: Address): string => (port === 0 ? host : `${host}:${port}`)
const short = (server: Address): string => (server.port === 11211 ? server.host : withPort(server))

// Each formula rounds differently, and so must keep its order of operations.
const f32 = Math.fround
const float32: Ketama["digests"] = (weight, total, n) =>
  Math.floor(f32(f32(f32(f32(f32(weight) / f32(total)) * 160) / 4) * n))
const float64: Ketama["digests"] = (weight, total, n) => Math.floor((weight / total) * 40 * n)
const padded: Ketama["digests"] = (weight, total, n) => Math.floor((weight / total) * n * 40 + 1e-10)

const modulo =
  (hash: (key: string) => number): Distribution =>
  ({ length }) =>
  (key) =>
    hash(key) % length

const rendezvous: Distribution = (servers) => {
  const labels = servers.map((server) => server.name ?? withPort(server))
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
  finagle: ring({ label: short, digests: padded, tie: "later", hash: md5 }),
  libmemcached: ring({ label: short, digests: float32, tie: "earlier", hash: md5 }),
  twemproxy: ring({ label: short, digests: float32, tie: "label", hash: twemproxyFnv }),
  "twemproxy-md5": ring({ label: short, digests: float32, tie: "label", hash: md5 }),
  spymemcached: ring({ label: withPort, digests: () => 40, tie: "later", hash: md5 }),
  "npm-memcached": ring({ label: short, digests: float64, tie: "earlier", hash: md5 }),
  "php-modula": modulo(oneAtATime),
  memjs: modulo(memjsHash),
  pymemcache: rendezvous
}

/** These clients store a key with its prefix, but place it without. */
const IGNORE_PREFIX: ReadonlySet<DistributionName> = new Set(["libmemcached", "php-modula", "pymemcache"])

export const named = (name: DistributionName, keyPrefix: string): Distribution => {
  const distribution = distributions[name]
  if (keyPrefix === "" || !IGNORE_PREFIX.has(name)) return distribution
  return (servers) => {
    const pick = distribution(servers)
    return (key) => pick(key.slice(keyPrefix.length))
  }
}
