export type Kind = "strings" | "bytes" | "records"

export interface Workload {
  readonly operation: "get" | "getOrLoad" | "miss" | "mixed" | "set" | "batch" | "loadBatch" | "incr" | "cas" | "limit"
  /** How this client is called. A server makes one call for each request, and is loaded from another process. */
  readonly callers: "whileLoop" | "gen" | "runPromise" | "node:http" | "effect/http"
  readonly inFlight: number
  /** The bytes in a value, unless it is a record. */
  readonly size: number
  readonly batchKeys: number
  readonly servers: number
  readonly keyPrefix?: string
  /** Each call takes the namespace of one of this many tenants. The peers put the tenant's name before the key. */
  readonly tenants?: number
  // The peers lack the following features, and make the same calls without them.
  readonly span?: "no tracer" | "tracer"
  readonly compression?: true
  readonly telemetry?: false
  readonly tls?: true
  readonly namespace?: true
  readonly withTtl?: true
  /** Makes each server a replica. */
  readonly readRepairProbability?: number
}

/** A workload that is also run with other npm clients, the peers. */
export interface PeerWorkload extends Workload {
  readonly name: string
  readonly title: string
  readonly kinds: ReadonlyArray<Kind>
  /** The clients to compare with. */
  readonly rivals: ReadonlyArray<string>
}

/** Workloads that only this client runs. Each is compared with the first. */
export interface Comparison {
  readonly name: string
  readonly title: string
  readonly entries: Readonly<Record<string, Workload>>
}

export const OURS = "effect-memcached"
export const PEERS = ["memjs", "memcached", "memcache-client", "memcache"]
export const LIMITER = "rate-limiter-flexible"
export const BARE = "bare socket"

const base = { operation: "get", callers: "whileLoop", inFlight: 64, size: 100, batchKeys: 100, servers: 1 } as const
const plain = { ...base, kinds: ["strings", "bytes"], rivals: [...PEERS, BARE] } as const
const usual = { ...base, callers: "gen", kinds: ["strings"], rivals: PEERS } as const
const application = { ...usual, operation: "getOrLoad", kinds: ["records"], keyPrefix: "shop:", servers: 3 } as const
const inSpan = { ...application, span: "no tracer" } as const

/** What the mixed workload does at its nth call: of 20, 17 hit, 2 miss and 1 writes. */
export const mixedOperation = (call: number): "getOrLoad" | "miss" | "set" =>
  call % 10 === 3 ? "miss" : call % 20 === 8 ? "set" : "getOrLoad"

export const peerWorkloads: ReadonlyArray<PeerWorkload> = [
  { ...inSpan, name: "mixed", title: "Cache-aside: 17 hits, 2 misses, 1 write", operation: "mixed" },
  { ...inSpan, name: "application", title: "Cache-aside: every call hits" },
  { ...inSpan, name: "miss", title: "Cache-aside: every call misses", operation: "miss" },
  { ...inSpan, name: "write", title: "Cache-aside: every call writes", operation: "set" },
  { ...inSpan, name: "tenants", title: "Cache-aside: hits in 50 namespaces", tenants: 50 },
  { ...usual, name: "span", title: "get in a span, no tracer", span: "no tracer" },
  { ...usual, name: "tracer", title: "get in a span, with a tracer", span: "tracer" },
  { ...usual, name: "schema", title: "get through withSchema", kinds: ["records"] },
  { ...usual, name: "servers", title: "get over 3 servers, from Effect.gen", servers: 3 },
  { ...usual, name: "compression", title: "get with compression on, 100 bytes", compression: true },
  { ...usual, name: "incr", title: "incr", operation: "incr" },
  { ...usual, name: "replicas", title: "get from 3 replicas", servers: 3, readRepairProbability: 0.05 },
  {
    ...usual,
    name: "limit",
    title: "RateLimiter.consume, fixed window",
    operation: "limit",
    rivals: [LIMITER]
  },
  { ...usual, name: "promise", title: "get through ManagedRuntime.runPromise", callers: "runPromise" },
  {
    ...application,
    name: "effect-http",
    title: "Effect HTTP server, one getOrLoad per request",
    callers: "effect/http",
    rivals: ["memjs"]
  },
  { ...plain, name: "get", title: "get, 100 bytes, 64 in flight" },
  { ...plain, name: "set", title: "set, 100 bytes, 64 in flight", operation: "set" },
  { ...plain, name: "batch", title: "batch get of 100 keys, 4 in flight", operation: "batch", inFlight: 4 },
  { ...plain, name: "serial", title: "get, one at a time", inFlight: 1 },
  { ...plain, name: "large", title: "get, 100 kB, 8 in flight", inFlight: 8, size: 100_000 },
  { ...plain, name: "cluster", title: "get over 3 servers, 64 in flight", servers: 3 },
  {
    ...plain,
    name: "cas",
    title: "64 callers incrementing one key by CAS",
    operation: "cas",
    kinds: ["strings"],
    rivals: ["memcached", "memcache-client"]
  },
  { ...plain, name: "http", title: "HTTP server, one get per request", callers: "node:http", rivals: PEERS }
]

const wideBatch = { ...base, operation: "batch", batchKeys: 1000, inFlight: 1 } as const

export const comparisons: ReadonlyArray<Comparison> = [
  {
    name: "costs",
    title: "What options cost: get, 100 bytes, 64 in flight",
    entries: {
      defaults: base,
      "in a namespace": { ...base, namespace: true },
      "through withTtl": { ...base, withTtl: true },
      "no telemetry": { ...base, telemetry: false },
      TLS: { ...base, tls: true }
    }
  },
  {
    name: "loads",
    title: "A batch of 100 hits, 4 in flight",
    entries: {
      getMany: { ...base, operation: "batch", inFlight: 4 },
      getOrLoadMany: { ...base, operation: "loadBatch", inFlight: 4 }
    }
  },
  {
    name: "fanout",
    title: "A batch get of 1,000 keys, one at a time",
    entries: {
      "1 server": wideBatch,
      "10 servers": { ...wideBatch, servers: 10 },
      "100 servers": { ...wideBatch, servers: 100 }
    }
  }
]

/**
 * What one worker is told to do. It is sent as JSON, and `--against` sends it to another checkout's worker, so the
 * fields here and in its workload must keep their names.
 */
export interface Job {
  readonly workload: Workload
  readonly kind: Kind
  readonly client: string
  readonly servers: ReadonlyArray<string>
  /** The certificate to trust, if the servers use TLS. */
  readonly ca?: string | undefined
  /** The root of another checkout, whose client is run in place of this one's. */
  readonly checkout?: string | undefined
  /** Where to write a CPU profile of the rounds after the warm-up. */
  readonly profile?: string | undefined
}
