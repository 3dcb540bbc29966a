/**
 * The metrics that the client keeps. A series with attributes is read through `Metric.withAttributes`.
 */
import * as Metric from "effect/Metric"

const counter = (name: string, description: string): Metric.Counter<number> =>
  Metric.counter(`memcached_${name}`, { description, incremental: true })

/** Commands given to the backend. A batch counts once for each 1,000 keys. */
export const calls = counter("calls", "Commands given to the backend")

/** Keys that were read and found. */
export const hits = counter("hits", "Keys read and found")

/** Keys that were read and not found. */
export const misses = counter("misses", "Keys read and not found")

/** Failed calls, and failed keys of batches. Attribute: `reason`. */
export const errors = counter("errors", "Failed calls and failed keys")

/** Seconds from a command to its reply. */
export const latency: Metric.Histogram<number> = Metric.histogram("memcached_latency_seconds", {
  description: "Time from a command to its reply",
  boundaries: Metric.exponentialBoundaries({ start: 0.000125, factor: 2, count: 16 })
})

/**
 * The same times under OpenTelemetry's name. Attributes: `db.operation.name`, `server.address` and `server.port` if
 * one server was asked, and `error.type` if the call failed.
 */
export const operationDuration: Metric.Histogram<number> = Metric.histogram("db.client.operation.duration", {
  description: "Duration of database client operations",
  boundaries: [0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10],
  attributes: { "db.system.name": "memcached", unit: "s" }
})

/** Connections opened after a server's first. Attribute: `server`. */
export const reconnects = counter("reconnects", "Connections opened after the first")

/** 1 while a server is in use, 0 while it is marked down. Attribute: `server`. */
export const serverUp: Metric.Gauge<number> = Metric.gauge("memcached_server_up", {
  description: "Whether a server is in use"
})

/** Writes and deletes that were refused because the item had changed or gone since its token was read. */
export const casConflicts = counter("cas_conflicts", "Writes and deletes whose token no longer held")

/** Read repairs of one key on one replica. Attribute: `outcome`, one of `repaired`, `undone` and `dropped`. */
export const repairs = counter("repairs", "Read repairs")

/** Keys that were also read from another replica, because the first was slow to answer. */
export const backupReads = counter("backup_reads", "Keys also asked of another replica")

/** Keys for which the replicas that were read held different values. */
export const replicaMismatches = counter("replica_mismatches", "Keys whose replicas held different values")

/** Cache errors that `getOrLoad` hid from its caller. Attribute: `reason`. */
export const loadFaults = counter("load_faults", "Cache faults that getOrLoad hid")

/** Invalidations that have been accepted and not yet delivered, on all server lists together. */
export const pendingInvalidations: Metric.Gauge<number> = Metric.gauge("memcached_pending_invalidations", {
  description: "Invalidations that wait for their server"
})

/**
 * The keys of `getOrLoad` and `getOrLoadMany`, each counted once. Attributes: `cache`, and `result`, one of `hit`,
 * `local`, `stale`, `miss` and `error`. An outage or an undecodable item is an `error`, even if the call hid it.
 */
export const lookups = counter("lookups", "Keys asked of getOrLoad and getOrLoadMany")

/**
 * Seconds that each run of a loader took. Attributes: `cache`; `kind`, which is `miss` or `refresh`; and `outcome`, one of
 * `stored`, `discarded` and `failed`. A batch counts as stored if any of its values was.
 */
export const loadSeconds: Metric.Histogram<number> = Metric.histogram("memcached_load_seconds", {
  description: "Time that a loader took",
  boundaries: Metric.boundariesFromIterable([0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10, 30])
})
