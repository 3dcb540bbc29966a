import { Sequence } from "./sequence.ts"
import type { Job, Kind } from "./workloads.ts"

/** Nine fields, and about 340 bytes as JSON. */
export const product = (id: number) => ({
  id,
  sku: `KETTLE-${String(id).padStart(6, "0")}`,
  name: "Stovetop kettle, brushed steel",
  description: "Holds two litres, whistles when the water boils, and works on gas and induction.",
  price: 39.95,
  inStock: true,
  updatedAt: "2026-03-14T09:26:53.589Z",
  tags: ["kitchen", "steel", "induction"],
  seller: { id: 4711, name: "Harbour Goods", country: "NL" }
})

export type Product = ReturnType<typeof product>

/** One tag of its own, one that it shares with a fiftieth of the records, and one that all share. */
export const tagsOf = ({ id, seller }: Pick<Product, "id" | "seller">): Array<string> => [
  `product:${id}`,
  `category:${id % 50}`,
  `seller:${seller.id}`
]

/** Enough to reach every server. */
const FIRST_KEYS = 100
const CONCURRENT_KEYS = 64

/** Far enough apart that a counter's value tells its key, and within the 32 bits that memjs reads. */
const firstCount = (index: number): number => 1_000_000_000 + index * 1_000_000

/** No run reaches the limit, or the end of the window. */
export const RATE_LIMIT = { tokens: 1_000_000, windowSeconds: 3600 }

/** A job's keys and values. Each value holds its key's number, so that another key's value is noticed. */
export class Data {
  readonly keys: ReadonlyArray<string>
  /** As they are stored: a record is its JSON. */
  readonly values: ReadonlyArray<string | Buffer>
  /** As the application has them: a record is an object. */
  readonly decoded: ReadonlyArray<unknown>
  readonly tenants: ReadonlyArray<string>
  readonly batches: ReadonlyArray<Array<string>>
  readonly counterKey: string
  /** Without `traffic`, it reads one key after another. */
  readonly sequence: Sequence
  readonly #kind: Kind
  readonly #batchKeys: number
  readonly #counts: Array<number> | undefined
  readonly #consumed: Array<number>
  #checks = 0
  #newKeys = 0

  /** Keys carry the process id, because clients mark their values with different flags. */
  constructor({ kind, workload }: Job, keyPrefix: string) {
    const { batchKeys, operation, size, traffic } = workload
    const count = traffic?.keys ?? (size > 1000 ? 16 : 1000)
    const name = `${keyPrefix}bench:${String(process.pid % 1000).padStart(3, "0")}`
    this.keys = Array.from({ length: count }, (_, index) =>
      Buffer.from(`${name}:${String(index).padStart(4, "0")}`).toString()
    )
    this.values = this.keys.map((_, index) => {
      if (operation === "incr") return String(firstCount(index))
      if (kind === "records") return JSON.stringify(product(index))
      const bytes = Buffer.from(String(index).padStart(4, "0").padEnd(size, "abcdefghij"))
      return kind === "bytes" ? bytes : bytes.toString()
    })
    this.decoded = kind === "records" ? this.keys.map((_, index) => product(index)) : this.values
    this.tenants = Array.from({ length: workload.tenants ?? 0 }, (_, index) => `tenant${index}`)
    this.batches = Array.from({ length: count / batchKeys }, (_, index) =>
      this.keys.slice(index * batchKeys, (index + 1) * batchKeys)
    )
    this.counterKey = `${name}:counter`
    this.sequence = traffic === undefined ? Sequence.inOrder(count) : Sequence.random(traffic)
    this.#consumed = this.keys.map(() => 0)
    this.#kind = kind
    this.#batchKeys = batchKeys
    this.#counts = operation === "incr" ? this.keys.map((_, index) => firstCount(index)) : undefined
  }

  /**
   * For storing the values and reading them back. The first keys go one at a time, because `memcache` loses calls that
   * connect together.
   */
  async forEachKey(visit: (index: number) => Promise<unknown>): Promise<void> {
    let next = 0
    const visitUntil = async (end: number): Promise<void> => {
      while (next < end) await visit(next++)
    }
    await visitUntil(Math.min(FIRST_KEYS, this.keys.length))
    await Promise.all(Array.from({ length: CONCURRENT_KEYS }, () => visitUntil(this.keys.length)))
  }

  /** A key that has never been used, for the value at `index`. */
  newKey(index: number): string {
    return `${this.keys[index]}:${process.pid}:${this.#newKeys++}`
  }

  /** Checks the number of every value and the length of all but records, and one value in 16 in full. */
  check(index: number, actual: unknown): void {
    const expected = this.values[index]!
    const inFull = this.#checks++ % 16 === 0
    let isRight: boolean
    if (this.#counts !== undefined) {
      isRight = Number(actual) === this.#counts[index]
    } else if (this.#kind === "records") {
      isRight = (actual as Product | undefined)?.id === index && (!inFull || JSON.stringify(actual) === expected)
    } else if (typeof expected === "string") {
      isRight = typeof actual === "string" && actual.length === expected.length && (!inFull || actual === expected)
      for (let at = 0; isRight && at < 4; at++) isRight = (actual as string).charCodeAt(at) === expected.charCodeAt(at)
    } else {
      isRight =
        actual instanceof Uint8Array && actual.length === expected.length && (!inFull || expected.equals(actual))
      for (let at = 0; isRight && at < 4; at++) isRight = (actual as Uint8Array)[at] === expected[at]
    }
    if (!isRight) throw new Error(`Wrong value for ${this.keys[index]}: ${String(actual).slice(0, 40)}`)
  }

  /** Checks the result of the call at a position of the sequence. Writes are checked at the end instead. */
  checkAt(position: number, actual: unknown): void {
    if (!this.sequence.isWrite(position)) this.check(this.sequence.index(position), actual)
  }

  /** Checks that the counter has gone up by exactly one. */
  checkIncrement(index: number, actual: unknown): void {
    this.#counts![index]!++
    this.check(index, actual)
  }

  /** Checks that a rate limit has exactly one token less. */
  checkRemaining(index: number, remaining: number): void {
    if (remaining !== RATE_LIMIT.tokens - ++this.#consumed[index]!)
      throw new Error(`Wrong count for ${this.keys[index]}: ${remaining}`)
  }

  checkBatch(batch: number, valueOf: (key: string) => unknown): void {
    for (let index = batch * this.#batchKeys; index < (batch + 1) * this.#batchKeys; index++)
      this.check(index, valueOf(this.keys[index]!))
  }
}
