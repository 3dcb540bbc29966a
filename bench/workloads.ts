export type Kind = "strings" | "bytes" | "records"

/** How the calls of the operation `sequence` choose their keys. They are `getOrLoad`s, apart from the writes. */
export interface Traffic {
  readonly keys: number
  /** The nth key is used in proportion to 1 / n ** zipfExponent, so 0 spreads the calls evenly. */
  readonly zipfExponent: number
  readonly writeShare: number
}

export interface Workload {
  readonly operation:
    | "sequence"
    | "get"
    | "getOrLoad"
    | "miss"
    | "mixed"
    | "set"
    | "batch"
    | "loadBatch"
    | "incr"
    | "cas"
    | "limit"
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
  readonly traffic?: Traffic
  /** Keeps copies in the process for this long. */
  readonly localCacheMillis?: number
  /** Gives each record three tags. */
  readonly tagged?: true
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

/** How long each client of a workload runs. */
export interface Schedule {
  readonly warmUpMillis: number
  /** Run before each round, and not measured. */
  readonly leadInMillis: number
  readonly roundMillis: number
  readonly rounds: number
}

/** A workload that is also run with other npm clients, the peers. */
export interface PeerWorkload extends Workload {
  readonly name: string
  readonly title: string
  readonly schedule: Schedule
  /** Each kind of value, with the rivals that run unless `--peer` asks for others: the fastest, and those that are shown. */
  readonly kinds: Readonly<Partial<Record<Kind, ReadonlyArray<string>>>>
  /** All the clients that can run it. */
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
export const BENTOCACHE = "BentoCache"
/** Followed by a peer's name, it names lru-cache in front of that peer. */
export const LRU_OVER = "lru-cache over "

/** With 15 rounds, a ratio varies by a third between runs on a shared machine. */
export const SHORT_ROUNDS: Schedule = { warmUpMillis: 1000, leadInMillis: 0, roundMillis: 100, rounds: 25 }
/** Cache-aside has much more code to compile than a bare call. */
const AFTER_LONG_WARM_UP: Schedule = { ...SHORT_ROUNDS, warmUpMillis: 4000, rounds: 35 }
/**
 * A worker's copies expire while the others take their turns, so the lead-in fills its local cache again. Copies that
 * were made together expire together, so a round lasts as long as a copy does.
 */
const LONG_ROUNDS: Schedule = { warmUpMillis: 3000, leadInMillis: 1000, roundMillis: 1000, rounds: 5 }

const base = { operation: "get", callers: "whileLoop", inFlight: 64, size: 100, batchKeys: 100, servers: 1 } as const
const plain = { ...base, schedule: SHORT_ROUNDS, rivals: [...PEERS, BARE] } as const
const usual = { ...plain, callers: "gen", kinds: { strings: ["memjs"] }, rivals: PEERS } as const
const sharded = { ...usual, servers: 3, kinds: { strings: ["memcache"] } } as const
const application = {
  ...sharded,
  operation: "getOrLoad",
  schedule: AFTER_LONG_WARM_UP,
  kinds: { records: ["memcache"] },
  keyPrefix: "shop:"
} as const
const inSpan = { ...application, span: "no tracer" } as const
const withCopies = {
  ...inSpan,
  operation: "sequence",
  localCacheMillis: 1000,
  schedule: LONG_ROUNDS,
  kinds: { records: [`${LRU_OVER}memcache`, `${LRU_OVER}memjs`, BENTOCACHE] },
  rivals: [...PEERS.map((peer) => LRU_OVER + peer), BENTOCACHE]
} as const

/** The bare socket sends the same bytes for both kinds, so it runs once. */
const bothKinds = (forStrings: string, forBytes = forStrings): PeerWorkload["kinds"] => ({
  strings: [forStrings, BARE],
  bytes: [forBytes]
})

/** What the mixed workload does at its nth call: of 20, 17 hit, 2 miss and 1 writes. */
export const mixedOperation = (call: number): "getOrLoad" | "miss" | "set" =>
  call % 10 === 3 ? "miss" : call % 20 === 8 ? "set" : "getOrLoad"

export const peerWorkloads: ReadonlyArray<PeerWorkload> = [
  {
    ...inSpan,
    name: "mixed",
    title: "Cache-aside: 17 hits, 2 misses, 1 write",
    operation: "mixed",
    kinds: { records: PEERS }
  },
  { ...inSpan, name: "application", title: "Cache-aside: every call hits" },
  { ...inSpan, name: "miss", title: "Cache-aside: every call misses", operation: "miss" },
  { ...inSpan, name: "write", title: "Cache-aside: every call writes", operation: "set" },
  { ...inSpan, name: "tenants", title: "Cache-aside: hits in 50 namespaces", tenants: 50 },
  {
    ...inSpan,
    name: "tags",
    title: "Cache-aside: hits with three tags",
    tagged: true,
    kinds: { records: [BENTOCACHE] },
    rivals: [BENTOCACHE]
  },
  {
    ...withCopies,
    name: "zipf",
    title: "Local cache: 100,000 keys, Zipf 1.2, 1% writes",
    traffic: { keys: 100_000, zipfExponent: 1.2, writeShare: 0.01 }
  },
  {
    ...withCopies,
    name: "hot",
    title: "Local cache: 100 keys, reads only",
    traffic: { keys: 100, zipfExponent: 0, writeShare: 0 },
    // Each key is read from the server once in a round, with or without a lead-in, and by whichever client.
    schedule: { ...LONG_ROUNDS, leadInMillis: 0 },
    kinds: { records: [`${LRU_OVER}memcache`, BENTOCACHE] }
  },
  {
    ...withCopies,
    name: "even",
    title: "Local cache: 100,000 keys, evenly spread, 1% writes",
    traffic: { keys: 100_000, zipfExponent: 0, writeShare: 0.01 }
  },
  { ...usual, name: "span", title: "get in a span, no tracer", span: "no tracer" },
  { ...usual, name: "tracer", title: "get in a span, with a tracer", span: "tracer" },
  { ...usual, name: "schema", title: "get through withSchema", kinds: { records: ["memjs"] } },
  { ...sharded, name: "servers", title: "get over 3 servers, from Effect.gen" },
  { ...usual, name: "compression", title: "get with compression on, 100 bytes", compression: true },
  { ...usual, name: "incr", title: "incr", operation: "incr" },
  { ...sharded, name: "replicas", title: "get from 3 replicas", readRepairProbability: 0.05 },
  {
    ...usual,
    name: "limit",
    title: "RateLimiter.consume, fixed window",
    operation: "limit",
    kinds: { strings: [LIMITER] },
    rivals: [LIMITER]
  },
  { ...usual, name: "promise", title: "get through ManagedRuntime.runPromise", callers: "runPromise" },
  {
    ...application,
    name: "effect-http",
    title: "Effect HTTP server, one getOrLoad per request",
    callers: "effect/http",
    kinds: { records: ["memjs"] },
    rivals: ["memjs"]
  },
  { ...plain, name: "get", title: "get, 100 bytes, 64 in flight", kinds: { strings: plain.rivals, bytes: ["memjs"] } },
  { ...plain, name: "set", title: "set, 100 bytes, 64 in flight", operation: "set", kinds: bothKinds("memcache") },
  {
    ...plain,
    name: "batch",
    title: "batch get of 100 keys, 4 in flight",
    operation: "batch",
    inFlight: 4,
    kinds: bothKinds("memcached", "memcache-client")
  },
  { ...plain, name: "serial", title: "get, one at a time", inFlight: 1, kinds: bothKinds("memjs") },
  {
    ...plain,
    name: "large",
    title: "get, 100 kB, 8 in flight",
    inFlight: 8,
    size: 100_000,
    kinds: bothKinds("memcache-client", "memcache")
  },
  { ...plain, name: "cluster", title: "get over 3 servers, 64 in flight", servers: 3, kinds: bothKinds("memcache") },
  {
    ...plain,
    name: "cas",
    title: "64 callers incrementing one key by CAS",
    operation: "cas",
    kinds: { strings: ["memcached"] },
    rivals: ["memcached", "memcache-client"]
  },
  {
    ...plain,
    name: "http",
    title: "HTTP server, one get per request",
    callers: "node:http",
    kinds: { strings: ["memcache"], bytes: ["memcache"] },
    rivals: PEERS
  }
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
