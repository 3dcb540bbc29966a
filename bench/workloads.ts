export type Kind = "strings" | "bytes"

export interface Workload {
  readonly name: string
  readonly title: string
  readonly operation: "get" | "set" | "batch" | "cas" | "http"
  readonly inFlight: number
  readonly size: number
  readonly servers: number
}

const base = { operation: "get", inFlight: 64, size: 100, servers: 1 } as const

export const workloads: ReadonlyArray<Workload> = [
  { ...base, name: "get", title: "get, 100 bytes, 64 in flight" },
  { ...base, name: "set", title: "set, 100 bytes, 64 in flight", operation: "set" },
  { ...base, name: "batch", title: "batch get of 100 keys, 4 in flight", operation: "batch", inFlight: 4 },
  { ...base, name: "serial", title: "get, one at a time", inFlight: 1 },
  { ...base, name: "large", title: "get, 100 kB, 8 in flight", inFlight: 8, size: 100_000 },
  { ...base, name: "cluster", title: "get over 3 servers, 64 in flight", servers: 3 },
  { ...base, name: "cas", title: "64 callers incrementing one key by CAS", operation: "cas" },
  { ...base, name: "http", title: "HTTP server, one get per request", operation: "http" }
]

/** What one client process is told to do. */
export interface Job {
  readonly workload: Workload
  readonly kind: Kind
  readonly client: string
  readonly servers: ReadonlyArray<string>
  /** The certificate to trust, if the servers use TLS. */
  readonly ca?: string | undefined
}

const BATCH_KEYS = 100

/** A job's keys and values. Each value starts with its key's number, so that another key's value is noticed. */
export class Data {
  readonly keys: ReadonlyArray<string>
  readonly values: ReadonlyArray<string | Buffer>
  readonly batches: ReadonlyArray<Array<string>>
  readonly counterKey: string
  #checks = 0

  /** Keys carry the process id, because clients mark their values with different flags. */
  constructor({ kind, workload }: Job) {
    const count = workload.size > 1000 ? 16 : 1000
    const name = String(process.pid % 1000).padStart(3, "0")
    this.keys = Array.from({ length: count }, (_, index) =>
      Buffer.from(`bench:${name}:${String(index).padStart(4, "0")}`).toString()
    )
    this.values = this.keys.map((_, index) => {
      const bytes = Buffer.from(String(index).padStart(4, "0").padEnd(workload.size, "abcdefghij"))
      return kind === "bytes" ? bytes : bytes.toString()
    })
    this.batches = Array.from({ length: count / BATCH_KEYS }, (_, index) =>
      this.keys.slice(index * BATCH_KEYS, (index + 1) * BATCH_KEYS)
    )
    this.counterKey = `bench:${name}:counter`
  }

  /** Checks the length and the number of every value, and every byte of one in 16. */
  check(index: number, actual: unknown): void {
    const expected = this.values[index]!
    const inFull = this.#checks++ % 16 === 0
    let isRight: boolean
    if (typeof expected === "string") {
      isRight = typeof actual === "string" && actual.length === expected.length && (!inFull || actual === expected)
      for (let at = 0; isRight && at < 4; at++) isRight = (actual as string).charCodeAt(at) === expected.charCodeAt(at)
    } else {
      isRight =
        actual instanceof Uint8Array && actual.length === expected.length && (!inFull || expected.equals(actual))
      for (let at = 0; isRight && at < 4; at++) isRight = (actual as Uint8Array)[at] === expected[at]
    }
    if (!isRight) throw new Error(`Wrong value for ${this.keys[index]}: ${String(actual).slice(0, 40)}`)
  }

  checkBatch(batch: number, valueOf: (key: string) => unknown): void {
    for (let index = batch * BATCH_KEYS; index < (batch + 1) * BATCH_KEYS; index++)
      this.check(index, valueOf(this.keys[index]!))
  }
}
